version: 1
description: A team's hour-long, preemptible builds fill the farm while ten teams run short ones.
duration: 8h
hosts:
  linux: { count: 8, resources: { cpus: 8, mem: 32GiB } }
teams:
  nightly:
    builds:
      - { count: 250, takes: 1h, spread: 0.1, timeout: 2h, resources: { cpus: 2, mem: 4GiB }, preemptible: true }
  light:
    count: 10
    builds:
      - { every: 30m, takes: 4m, spread: 0.5, resources: { cpus: 2, mem: 4GiB } }
