# The sidecar of a `docker: dind` build. The agent brings the script that starts the engine.
# BASE is any Debian or Ubuntu image.
ARG BASE=debian:trixie-slim
FROM $BASE

# Nothing is fetched for a base that has it all, so the image also builds with no network.
# The engine runs git itself when a build context is a repository's URL.
RUN set -eu; \
    if command -v dockerd && command -v iptables && command -v git && command -v update-ca-certificates; then exit 0; fi; \
    apt-get update; \
    DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates docker.io git iptables; \
    rm -rf /var/lib/apt/lists/*

CMD ["dockerd"]
