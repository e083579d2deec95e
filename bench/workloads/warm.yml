version: 1
description: Sixty teams with a cache each and three images between them, on hosts that keep ten of these.
duration: 8h
hosts:
  linux: { count: 20, resources: { cpus: 8, mem: 32GiB }, keeps: 10 }
x-builds:
  &builds {
    every: 8m,
    takes: 4m,
    spread: 0.5,
    coldStart: 90s,
    resources: { cpus: 2, mem: 4GiB },
    caches: [dependencies],
  }
teams:
  node: { count: 20, builds: [{ <<: *builds, image: "node:22" }] }
  java: { count: 20, builds: [{ <<: *builds, image: "maven:3" }] }
  python: { count: 20, builds: [{ <<: *builds, image: "python:3.13" }] }
