# A head and two workers on a network with no way out. See docs/clusters.md.
name: hetsync

x-node: &node
  image: hetsync:0.1.0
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
