# A cluster. It has no default secrets: put the three passwords, in letters and digits, in a file named .env.
name: cuadre

x-cuadre: &cuadre
  image: cuadre
  pull_policy: never # `migrate` builds it, once
  init: true
  restart: unless-stopped
  environment: &servers
    CUADRE_DATABASE_URL: postgresql://cuadre:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/cuadre
    CUADRE_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
  depends_on:
    migrate: { condition: service_completed_successfully }
    redis: { condition: service_healthy }

x-check: &check
  interval: 30s
  timeout: 20s
  start_period: 30s

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: cuadre
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["books:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, cuadre]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    user: redis
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep PONG"]
      interval: 5s

  migrate:
    <<: *cuadre
    build: .
    pull_policy: build
    restart: "no"
    command: [migrate, --config, /settings/cuadre.toml]
    configs: [{ source: settings, target: /settings/cuadre.toml }]
    depends_on:
      postgres: { condition: service_healthy }

  ingest:
    <<: *cuadre
    command: [worker, ingest]
    healthcheck: { <<: *check, test: [CMD, cuadre, health, ingest] }

  netting:
    <<: *cuadre
    command: [worker, netting]
    scale: 2 # so that a currency cycle need not wait for a step of securities
    healthcheck: { <<: *check, test: [CMD, cuadre, health, netting] }

  fund:
    <<: *cuadre
    command: [worker, fund]
    healthcheck: { <<: *check, test: [CMD, cuadre, health, fund] }

  auction:
    <<: *cuadre
    command: [worker, auction]
    healthcheck: { <<: *check, test: [CMD, cuadre, health, auction] }

  valuation:
    <<: *cuadre
    command: [worker, valuation]
    healthcheck: { <<: *check, test: [CMD, cuadre, health, valuation] }

  bursatility:
    <<: *cuadre
    command: [worker, bursatility]
    healthcheck: { <<: *check, test: [CMD, cuadre, health, bursatility] }

  beat:
    <<: *cuadre
    command: [beat]
    healthcheck: { <<: *check, test: [CMD, cuadre, health, clock] }

  http:
    <<: *cuadre
    command: [serve, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/health')"]

  flower:
    <<: *cuadre
    command: [flower, --host, 0.0.0.0, --port, "8001"]
    environment:
      <<: *servers
      CUADRE_FLOWER_PASSWORD: ${FLOWER_PASSWORD:?set it in .env}
    ports: ["127.0.0.1:8001:8001"]
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8001/healthcheck')"]

configs:
  settings:
    file: ${CUADRE_SETTINGS:-./examples/cuadre.toml}

volumes:
  books:
