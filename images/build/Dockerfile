# For builds that use Docker: git and the docker client. BASE is any Debian or Ubuntu image.
ARG BASE=debian:trixie-slim
FROM $BASE

# Nothing is fetched for a base that has it all, so the image also builds with no network.
# Before Debian 13 the client has no package of its own.
RUN set -eu; \
    if command -v git && command -v ssh && command -v docker && command -v update-ca-certificates; then exit 0; fi; \
    apt-get update; \
    client=docker.io; \
    if apt-cache show docker-cli 2>/dev/null | grep -q .; then client="docker-cli docker-buildx docker-compose"; fi; \
    DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates git openssh-client $client; \
    rm -rf /var/lib/apt/lists/*

CMD ["sh"]
