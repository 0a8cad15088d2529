# From the root of the checkout: docker build -f deploy/Dockerfile -t hetsync:0.3.0 .
FROM python:3.11-slim

# KubeRay's probes call wget, and it submits jobs through the server in ray[default].
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*
COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src "ray[default]" \
    && useradd --create-home --uid 1000 hetsync \
    && install --directory --owner hetsync /home/hetsync/runs

USER 1000
WORKDIR /home/hetsync
ENV RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 NUMBA_CACHE_DIR=/tmp/numba
CMD ["hetsync", "--help"]
