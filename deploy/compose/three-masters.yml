# PostgreSQL, three masters and an agent on one Linux host, to rehearse failover. See docs/install.md.
# The masters are on the host's network, so that a standby's redirect means the same to every client.
x-master: &master
  image: ${EVENKEEL_IMAGE:-evenkeel:latest}
  restart: unless-stopped
  init: true
  network_mode: host
  depends_on:
    postgres: { condition: service_healthy }
  environment:
    EVENKEEL_DATABASE: postgres://evenkeel:${POSTGRES_PASSWORD:?set it in .env}@127.0.0.1:5054/evenkeel
    EVENKEEL_BLOB_DIR: /var/lib/evenkeel/blobs
    EVENKEEL_ADMIN_TOKEN: ${EVENKEEL_ADMIN_TOKEN:?set it in .env}
    EVENKEEL_JOIN_TOKEN: ${EVENKEEL_JOIN_TOKEN:?set it in .env}
  volumes:
    - blobs:/var/lib/evenkeel/blobs

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: evenkeel
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    ports:
      - 127.0.0.1:5054:5432
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username evenkeel
      interval: 2s
      retries: 60

  master-1:
    <<: *master
    command: master --listen 127.0.0.1:5051 --advertise http://127.0.0.1:5051
  master-2:
    <<: *master
    command: master --listen 127.0.0.1:5052 --advertise http://127.0.0.1:5052
  master-3:
    <<: *master
    command: master --listen 127.0.0.1:5053 --advertise http://127.0.0.1:5053

  agent:
    image: ${EVENKEEL_IMAGE:-evenkeel:latest}
    command: agent --master 127.0.0.1:5051,127.0.0.1:5052,127.0.0.1:5053 --name box
    restart: unless-stopped
    init: true
    network_mode: host
    environment:
      EVENKEEL_JOIN_TOKEN: ${EVENKEEL_JOIN_TOKEN:?set it in .env}
      EVENKEEL_WORK_DIR: ${EVENKEEL_WORK_DIR:-/var/lib/evenkeel/ha-box}
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock
      # Builds are containers of the host's engine, which must find each workspace at the path that the agent gives.
      - ${EVENKEEL_WORK_DIR:-/var/lib/evenkeel/ha-box}:${EVENKEEL_WORK_DIR:-/var/lib/evenkeel/ha-box}

volumes:
  postgres:
  blobs:
