# Installs one service, of the given `kind` and with the given `settings`. Each release has a directory of its own, so
# that no file changes under a running program, and an earlier release is still there to go back to.
- name: Read the package's checksum
  ansible.builtin.stat:
    path: "{{ evenkeel_package }}"
  delegate_to: localhost
  become: false
  register: tarball
  failed_when: not tarball.stat.exists

- name: Name the release
  ansible.builtin.set_fact:
    release: /opt/evenkeel/{{ tarball.stat.checksum[:12] }}
    variables: "{{ settings | combine({'EVENKEEL_JOIN_TOKEN': evenkeel_join_token}) }}"
  no_log: true

- name: Make its directory
  ansible.builtin.file:
    path: "{{ release }}"
    state: directory
    mode: "0755"

- name: Copy the package
  ansible.builtin.copy:
    src: "{{ evenkeel_package }}"
    dest: "{{ release }}/evenkeel.tgz"
    mode: "0644"

- name: Install it, with its dependencies
  ansible.builtin.shell:
    cmd: umask 022 && npm install --prefix . --ignore-scripts --no-audit --no-fund ./evenkeel.tgz && touch installed
    chdir: "{{ release }}"
    creates: "{{ release }}/installed"

# The stamp is written only after a success, so that a run that failed is taken up again.
- name: Install and restart the service, if the release or the settings have changed
  ansible.builtin.shell:
    cmd: |
      set -eu
      settings=$(cat)
      wanted=$(printf %s "{{ release }} $settings" | sha256sum)
      if [ "$wanted" = "$(cat {{ kind }}.stamp 2>/dev/null)" ] && systemctl is-active --quiet evenkeel-{{ kind }}; then
        exit 0
      fi
      eval "$settings"
      {{ release }}/node_modules/.bin/evenkeel {{ kind }} install
      umask 077
      echo "$wanted" > {{ kind }}.stamp
    # Not `environment`, which would put the tokens on a command line.
    stdin: |
      {% for name, value in variables | dictsort %}
      export {{ name }}={{ value | string | quote }}
      {% endfor %}
    chdir: /opt/evenkeel
  register: installation
  changed_when: installation.stdout != ""

- name: Put the command on the PATH
  ansible.builtin.file:
    src: "{{ release }}/node_modules/.bin/evenkeel"
    dest: /usr/local/bin/evenkeel
    state: link
