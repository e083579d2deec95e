version: 1
description: Twenty light teams work as usual while one team's script submits 2,000 builds at once.
duration: 3h
hosts:
  linux: { count: 12, resources: { cpus: 8, mem: 32GiB } }
teams:
  light:
    count: 20
    builds:
      - { every: 15m, takes: 4m, spread: 0.5, resources: { cpus: 2, mem: 4GiB } }
  flood:
    builds:
      - { count: 2000, takes: 4m, spread: 0.5, resources: { cpus: 2, mem: 4GiB } }
