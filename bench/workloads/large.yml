version: 1
description: One team keeps the farm full of 1-CPU builds while another needs a whole host about twice an hour.
duration: 8h
hosts:
  linux: { count: 8, resources: { cpus: 8, mem: 32GiB } }
teams:
  small:
    builds:
      - { count: 7000, takes: 4m, spread: 0.5, timeout: 30m }
  large:
    builds:
      - { every: 30m, takes: 10m, spread: 0.3, resources: { cpus: 8, mem: 16GiB } }
