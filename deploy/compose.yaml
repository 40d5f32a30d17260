# Needs POSTGRES_PASSWORD (letters and digits) and HOLDCAST_SECRET_KEY, in deploy/.env for example.
# Every setting in that file reaches Holdcast.
name: holdcast

x-holdcast: &holdcast
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  stop_grace_period: 90s
  env_file:
    - path: .env
      required: false
  environment:
    DATABASE_URL: postgresql://holdcast:${POSTGRES_PASSWORD:?}@database/holdcast
    BROKER_URL: redis://broker:6379/0
    HOLDCAST_SECRET_KEY: ${HOLDCAST_SECRET_KEY:?}
    # These may come from the shell as well.
    HOLDCAST_PUBLIC_URL: ${HOLDCAST_PUBLIC_URL:-}
    HOLDCAST_METRICS_TOKEN: ${HOLDCAST_METRICS_TOKEN:-}
    HOLDCAST_EMAIL_URL: ${HOLDCAST_EMAIL_URL:-}
    HOLDCAST_EMAIL_FROM: ${HOLDCAST_EMAIL_FROM:-holdcast@localhost}
  depends_on:
    database:
      condition: service_healthy
    broker:
      condition: service_started

services:
  web:
    <<: *holdcast
    command: [serve, --only, web, --host, 0.0.0.0]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:8000/readyz")
      start_period: 60s

  worker:
    <<: *holdcast
    command: [serve, --only, worker, --only, beat]

  database:
    image: postgres:18
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: holdcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["database:/var/lib/postgresql"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, holdcast]
      interval: 2s
      retries: 30

  broker:
    image: valkey/valkey:9
    restart: unless-stopped
    command: [valkey-server, --save, ""] # lost work is queued again from the database

volumes:
  database:
