# One Peer with its PostgreSQL. docs/deployment.md says what goes in ./peer and ./database.password.
name: kerfstok

services:
  kerfstok:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    depends_on:
      database:
        condition: service_healthy
    environment:
      KERFSTOK_DATABASE__URL: postgres://kerfstok@database/kerfstok
      KERFSTOK_DATABASE__PASSWORD_FILE: /run/secrets/database_password
      KERFSTOK_MONITORING__LISTEN: 0.0.0.0:8081
    ports:
      - "443:443"
      - "8443:8443"
      # For an Outway that listens on 0.0.0.0:8080. Whoever reaches it calls as this Peer.
      - "127.0.0.1:8080:8080"
      - "127.0.0.1:8081:8081"
    volumes:
      - ./peer:/etc/kerfstok:ro
      # Reconciling and importing sort in temporary files.
      - /tmp
    secrets: [database_password]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    sysctls:
      net.ipv4.ip_unprivileged_port_start: 443
    stop_grace_period: 30s

  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: kerfstok
      POSTGRES_PASSWORD_FILE: /run/secrets/database_password
      POSTGRES_INITDB_ARGS: --data-checksums
    secrets: [database_password]
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=kerfstok]
      interval: 2s
      retries: 30

volumes:
  database:

secrets:
  database_password:
    file: ./database.password
