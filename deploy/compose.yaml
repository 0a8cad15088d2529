# A head and two workers on a network with no way out. See docs/clusters.md.
name: hetsync

x-node: &node
  image: hetsync:0.3.0
  pull_policy: never
  init: true
  shm_size: 2gb
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN to a long random secret}

services:
  head:
    <<: *node
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [sh, -c, 'exec hetsync node --host "$$(hostname -i)" --cpus 0']
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('head', 6379), 2)"]
      interval: 3s
      retries: 20
    volumes:
      - runs:/home/hetsync/runs

  worker:
    <<: *node
    command: [sh, -c, 'exec hetsync node --host "$$(hostname -i)" --join head:6379']
    # hetsync node offers what its container is limited to.
    cpus: ${WORKER_CPUS:-1}
    mem_limit: ${WORKER_MEMORY:-4g}
    healthcheck:
      # Healthy once its raylet, Ray's daemon on each node, is connected to the head.
      test:
        - CMD
        - python
        - -c
        - |
          import psutil
          raylets = [p for p in psutil.process_iter(["name"]) if p.info["name"] == "raylet"]
          links = [c for p in raylets for c in p.net_connections() if c.status == "ESTABLISHED"]
          assert any(c.raddr.port == 6379 for c in links)
      interval: 3s
      retries: 20
    depends_on:
      head:
        condition: service_healthy
    deploy:
      replicas: 2

networks:
  default:
    internal: true

volumes:
  runs:
