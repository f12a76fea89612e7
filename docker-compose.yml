# The settings go in a file named .env beside this one; docs/guides/installer.md lists them.
name: morsefleet

x-morsefleet: &morsefleet
  build: .
  restart: unless-stopped
  stop_grace_period: 40s
  env_file: .env
  environment:
    MORSEFLEET_DATA_DIR: /data
    MORSEFLEET_DATABASE_URL: postgres://morsefleet:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/morsefleet
    MORSEFLEET_REDIS_URL: redis://redis:6379/0
    MORSEFLEET_PUBLIC_URL: ${MORSEFLEET_PUBLIC_URL:?set it in .env}
    MORSEFLEET_TIME_ZONE: ${MORSEFLEET_TIME_ZONE:-UTC}
  volumes:
    - data:/data # the generated secret key, the spools and map files
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

x-health: &health
  interval: 20s
  timeout: 15s
  start_period: 30s

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: morsefleet
      POSTGRES_DB: morsefleet
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, morsefleet]
      interval: 5s

  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --appendonly, "no"] # it only passes messages on
    healthcheck:
      test: [CMD, redis-cli, -p, "6379", ping]
      interval: 5s

  migrate:
    <<: *morsefleet
    restart: "no"
    command: [migrate]
    depends_on:
      postgres:
        condition: service_healthy

  web:
    <<: *morsefleet
    command: [web, --http, "0.0.0.0:8000"]
    ports:
      - ${MORSEFLEET_HTTP:-127.0.0.1:8000}:8000
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

  gateway:
    <<: *morsefleet
    command:
      - gateway
      - --listen=mas://0.0.0.0:8000?from=${MORSEFLEET_MODEMS:?set it in .env}
      - --listen=phone://0.0.0.0:5055 # only phones with a key
      - --listen=teltonika://0.0.0.0:5027?from=${MORSEFLEET_TRACKERS:-127.0.0.1} # by default, nobody outside
      - --listen=nmea://0.0.0.0:5005?from=${MORSEFLEET_TRACKERS:-127.0.0.1}
    ports:
      - 8000:8000/udp
      - ${MORSEFLEET_PHONES:-127.0.0.1:5055}:5055
      - 5027:5027
      - 5027:5027/udp
      - 5005:5005
      - 5005:5005/udp
    healthcheck:
      <<: *health
      test: [CMD, morsefleet, health, gateway]

  worker:
    <<: *morsefleet
    command: [worker]
    healthcheck:
      <<: *health
      test: [CMD, morsefleet, health, worker]

volumes:
  data:
  postgres:
