# From the top of the repository: docker build -f deploy/Dockerfile -t kerfstok .
FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /installed && mkdir /state

# glibc and CA certificates, and no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /installed/bin/kerfstok /usr/local/bin/kerfstok
COPY --from=build --chown=65532:65532 /state /var/lib/kerfstok
VOLUME /var/lib/kerfstok
USER 65532:65532
ENV KERFSTOK_CONFIG=/etc/kerfstok/kerfstok.toml
ENTRYPOINT ["/usr/local/bin/kerfstok"]
CMD ["serve"]
