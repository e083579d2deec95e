# A master and an agent on one Linux host. See docs/install.md.
services:
  master:
    image: ${EVENKEEL_IMAGE:-evenkeel:latest}
    command: master
    restart: unless-stopped
    init: true
    environment:
      EVENKEEL_ADMIN_TOKEN: ${EVENKEEL_ADMIN_TOKEN:?set it in .env}
      EVENKEEL_JOIN_TOKEN: ${EVENKEEL_JOIN_TOKEN:?set it in .env}
    ports:
      - ${EVENKEEL_BIND:-127.0.0.1}:5050:5050
    volumes:
      - master:/var/lib/evenkeel/master

  agent:
    image: ${EVENKEEL_IMAGE:-evenkeel:latest}
    command: agent --master http://127.0.0.1:5050 --name box
    restart: unless-stopped
    init: true
    # The agent probes apps at the host's ports, and gives builds' networks the host's MTU.
    network_mode: host
    depends_on: [master]
    environment:
      EVENKEEL_JOIN_TOKEN: ${EVENKEEL_JOIN_TOKEN:?set it in .env}
      EVENKEEL_WORK_DIR: ${EVENKEEL_WORK_DIR:-/var/lib/evenkeel/box}
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock
      # Builds are containers of the host's engine, which must find each workspace at the path that the agent gives.
      - ${EVENKEEL_WORK_DIR:-/var/lib/evenkeel/box}:${EVENKEEL_WORK_DIR:-/var/lib/evenkeel/box}

volumes:
  master:
