# Two replicas on one Redis. Connect with: --server 127.0.0.1:50051,127.0.0.1:50052
x-replica: &replica
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  restart: unless-stopped
  stop_grace_period: 15s
  depends_on:
    redis: { condition: service_healthy }
  environment:
    TRIMTAB_REDIS_URL: redis://redis:6379
    # The ports below are on loopback only. Set up TLS or tokens before opening them further.
    TRIMTAB_ALLOW_INSECURE: "true"

services:
  replica-1:
    <<: *replica
    ports: ["127.0.0.1:50051:50051"]
  replica-2:
    <<: *replica
    ports: ["127.0.0.1:50052:50051"]
  redis:
    image: redis:7
    command: redis-server --appendonly yes --appendfsync always --maxmemory-policy noeviction
    restart: unless-stopped
    volumes: [redis-data:/data]
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30

volumes:
  redis-data:
