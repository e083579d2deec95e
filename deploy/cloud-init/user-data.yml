#cloud-config
# Turns a Debian 13 image into a master or an agent. Edit the first file below. See docs/install.md.
write_files:
  - path: /etc/evenkeel/first-boot.env
    permissions: "0600"
    content: |
      # master or agent
      ROLE=agent
      # What "npm pack" made. It is not fetched if the image already has evenkeel.
      PACKAGE=https://files.example.com/evenkeel-0.1.0.tgz
      # The same on every host.
      EVENKEEL_JOIN_TOKEN=

      # Any flag of the role's command, as its variable. Those of the other role are ignored.
      EVENKEEL_MASTER=http://farm.example.com:5050
      EVENKEEL_LISTEN=0.0.0.0:5050

  - path: /usr/local/sbin/evenkeel-first-boot
    permissions: "0755"
    content: |
      #!/bin/sh
      set -eu
      set -a; . /etc/evenkeel/first-boot.env; set +a
      : "${EVENKEEL_JOIN_TOKEN:?must be set in the user data}"

      missing=
      command -v npm >/dev/null || missing="nodejs npm"
      if [ "$ROLE" = agent ]; then
        command -v dockerd >/dev/null || missing="$missing docker.io"
        command -v git >/dev/null || missing="$missing git"
      fi
      if [ -n "$missing" ]; then
        apt-get update
        DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends ca-certificates apparmor $missing
      fi
      command -v evenkeel >/dev/null || npm install --global --ignore-scripts "$PACKAGE"

      evenkeel "$ROLE" install
      rm /etc/evenkeel/first-boot.env

runcmd:
  - [/usr/local/sbin/evenkeel-first-boot]
