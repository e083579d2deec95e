version: 1
description: Two hundred teams, each pushing about every two hours. A push starts six builds, and a host runs four.
duration: 24h
hosts:
  linux: { count: 20, resources: { cpus: 8, mem: 32GiB } }
teams:
  bursty:
    count: 200
    builds:
      - { every: 2h, count: 6, takes: 5m, spread: 0.5, resources: { cpus: 2, mem: 4GiB } }
