# Three nodes that share Redis and Postgres. docs/deploy.md has the commands.
# They do not listen on loopback, so /v1/ and /metrics need a token.
x-node: &node
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  # The directory is mounted, since a mounted file misses an editor's rename.
  volumes: ["./config:/etc/fairlease:ro"]
  environment:
    FAIRLEASE_ADMIN_TOKEN: ${FAIRLEASE_ADMIN_TOKEN:?set it to a long random string}
    FAIRLEASE_CONFIG: /etc/fairlease/policy.yaml
    FAIRLEASE_LOG_FORMAT: json
    FAIRLEASE_POSTGRES: postgres://fairlease:${POSTGRES_PASSWORD:?set it to random letters and digits}@postgres:5432/fairlease?sslmode=disable
    FAIRLEASE_REDIS: redis://redis:6379
  depends_on:
    redis: {condition: service_healthy}
    postgres: {condition: service_healthy}

services:
  node1:
    <<: *node
    ports: ["127.0.0.1:8081:8080"]
  node2:
    <<: *node
    ports: ["127.0.0.1:8082:8080"]
  node3:
    <<: *node
    ports: ["127.0.0.1:8083:8080"]

  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes"]
    volumes: ["redis:/data"]
    healthcheck: {test: [CMD, redis-cli, ping], interval: 2s, retries: 30}

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: fairlease
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to random letters and digits}
    volumes: ["postgres:/var/lib/postgresql/data"]
    # Over TCP, since the server that initialises the database has only a socket.
    healthcheck: {test: [CMD, pg_isready, -h, 127.0.0.1, -U, fairlease], interval: 2s, retries: 30}

volumes:
  redis:
  postgres:
