import java.io.*;
import java.net.URI;
import java.net.http.*;
import java.nio.file.*;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import java.util.concurrent.TimeUnit;
import javax.net.ssl.*;

/**
 * Makes a request for each line of its input, and prints how that ended. A line has these fields, with tabs between:
 * where to save the answer, method, URL, the body's file, options, and then names and values of headers.
 */
public class Client {
    public static void main(String[] arguments) throws Exception {
        var client = HttpClient.newBuilder().sslContext(trusting(arguments[0])).build();
        var input = new BufferedReader(new InputStreamReader(System.in));

        for (String line; (line = input.readLine()) != null; ) {
            var fields = line.split("\t", -1);
            try {
                var call = client.sendAsync(request(fields), HttpResponse.BodyHandlers.ofByteArray());
                save(call.get(15, TimeUnit.SECONDS), fields[0]);
                System.out.println("whole");
            } catch (java.util.concurrent.TimeoutException error) {
                System.out.println("hangs");
            } catch (java.util.concurrent.ExecutionException error) {
                System.out.println("broken");
            }
        }
    }

    static HttpRequest request(String[] fields) throws IOException {
        var body = HttpRequest.BodyPublishers.noBody();
        if (!fields[3].isEmpty()) body = HttpRequest.BodyPublishers.ofFile(Path.of(fields[3]));
        if (fields[4].equals("chunked")) body = HttpRequest.BodyPublishers.fromPublisher(body);

        var request = HttpRequest.newBuilder(URI.create(fields[2])).method(fields[1], body);
        for (int i = 5; i < fields.length; i += 2) request.header(fields[i], fields[i + 1]);
        return request.expectContinue(fields[4].equals("expect")).build();
    }

    static void save(HttpResponse<byte[]> response, String place) throws IOException {
        var head = new StringBuilder("HTTP/2 " + response.statusCode() + "\r\n");
        response.headers().map().forEach((name, values) -> {
            if (!name.startsWith(":")) values.forEach(value -> head.append(name + ": " + value + "\r\n"));
        });
        Files.write(Path.of(place + ".head"), (head + "\r\n").getBytes("ISO-8859-1"));
        Files.write(Path.of(place + ".body"), response.body());
    }

    static SSLContext trusting(String root) throws Exception {
        var store = KeyStore.getInstance("PKCS12");
        store.load(null, null);
        var certificates = CertificateFactory.getInstance("X.509");
        store.setCertificateEntry("root", certificates.generateCertificate(new FileInputStream(root)));

        var trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(store);
        var context = SSLContext.getInstance("TLS");
        context.init(null, trust.getTrustManagers(), null);
        return context;
    }
}
