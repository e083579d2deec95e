# A master or an agent. `evenkeel images build` prepares the context, from the installed package:
#   evenkeel/       the package, with the packages it needs here or in node_modules/
#   bin/node        with --base, the running Node, for a base that has none
ARG BASE=node:22-trixie-slim
FROM $BASE

# An agent checks sources out itself.
RUN set -eu; \
    if command -v git && command -v ssh && command -v update-ca-certificates; then exit 0; fi; \
    apt-get update; \
    DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends ca-certificates git openssh-client; \
    rm -rf /var/lib/apt/lists/*

COPY . /opt/
ENV PATH=$PATH:/opt/bin

# The store's one native module is fetched again if the context came from another kind of system.
RUN set -eu; \
    cd /opt/evenkeel; \
    if ! node -e 'require("libsql")'; then \
        rm -rf node_modules ../node_modules; \
        npm install --omit=dev --ignore-scripts --no-audit --no-fund; \
    fi; \
    chmod +x dist/cli/main.js; \
    ln -s /opt/evenkeel/dist/cli/main.js /usr/local/bin/evenkeel

ENV EVENKEEL_LISTEN=0.0.0.0:5050 \
    EVENKEEL_DATA_DIR=/var/lib/evenkeel/master \
    EVENKEEL_WORK_DIR=/var/lib/evenkeel/agent
EXPOSE 5050
ENTRYPOINT ["evenkeel"]
CMD ["--help"]
