# Rolls evenkeel out, or upgrades it while builds run. See docs/install.md.
- name: Find the leader
  hosts: masters
  gather_facts: false
  tasks:
    - name: Ask each master
      ansible.builtin.uri:
        url: "{{ evenkeel_health_url }}/healthz"
        # A new host, or a standby, is no error.
        status_code: [200, 503, -1]
        ca_path: "{{ evenkeel_ca | default(omit) }}"
      register: health

    - name: Sort the masters
      ansible.builtin.group_by:
        key: "{{ 'leaders' if health.status == 200 else 'standbys' }}"
      changed_when: false

- name: Masters, one at a time and the leader last
  hosts: standbys:leaders
  gather_facts: false
  become: true
  serial: 1
  tasks:
    - name: Install the master
      ansible.builtin.import_tasks: service.yml
      vars:
        kind: master
        settings: "{{ evenkeel_master_settings | default({}) }}"

    - name: Wait until it leads or stands by
      ansible.builtin.uri:
        url: "{{ evenkeel_health_url }}/healthz?standby=ok"
        ca_path: "{{ evenkeel_ca | default(omit) }}"
      register: health
      until: health.status == 200
      retries: 60
      delay: 2

- name: Agents, one first and then a quarter at a time
  hosts: agents
  gather_facts: false
  become: true
  serial: [1, 25%]
  max_fail_percentage: 0
  tasks:
    - name: Install the agent
      ansible.builtin.import_tasks: service.yml
      vars:
        kind: agent
        settings: "{{ evenkeel_agent_settings }}"

    - name: Check the host
      ansible.builtin.command: /usr/local/bin/evenkeel doctor
      changed_when: false
