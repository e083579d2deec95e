all:
  vars:
    evenkeel_package: /srv/releases/evenkeel-0.1.0.tgz
    evenkeel_join_token: "{{ vault_evenkeel_join_token }}"
  children:
    masters:
      hosts:
        farm.example.com:
      vars:
        # Where the host reaches its own master.
        evenkeel_health_url: http://127.0.0.1:5050
        evenkeel_master_settings:
          EVENKEEL_LISTEN: 0.0.0.0:5050
    agents:
      hosts:
        build-[01:20].example.com:
      vars:
        evenkeel_agent_settings:
          EVENKEEL_MASTER: http://farm.example.com:5050
          EVENKEEL_ATTRIBUTES: os:linux
