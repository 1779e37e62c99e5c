# Three images: controller (the default), testbed and etcd. docs/containers.md says how to run them.

FROM debian:12-slim AS base
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/*


FROM base AS etcd
RUN apt-get update \
    && apt-get install -y --no-install-recommends etcd-server \
    && rm -rf /var/lib/apt/lists/* /var/lib/etcd \
    && install -d -o etcd -g etcd -m 700 /var/lib/etcd
USER etcd
ENV ETCD_DATA_DIR=/var/lib/etcd
VOLUME /var/lib/etcd
CMD ["etcd"]


FROM base AS treecast
WORKDIR /opt/treecast
COPY . .
RUN UV_NO_CACHE=1 PIP_NO_CACHE_DIR=1 scripts/setup controller && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/treecast/.venv/bin:$PATH
ENV PYTHONUNBUFFERED=1


FROM treecast AS testbed
RUN scripts/setup lab && rm -rf /var/lib/apt/lists/*
CMD ["treecast", "lab"]


FROM treecast AS controller
RUN useradd --system --create-home --home-dir /var/lib/treecast treecast
USER treecast
ENV TREECAST_API=0.0.0.0:8080
ENV TREECAST_STATE=/var/lib/treecast/state.sqlite3
VOLUME /var/lib/treecast
EXPOSE 8080 6653
# On another kind of CPU than the one that built the image, the first start compiles the kernels.
HEALTHCHECK --interval=5s --timeout=5s --start-period=180s \
    CMD ["curl", "-fsS", "--noproxy", "*", "http://127.0.0.1:8080/healthz"]
CMD ["ryu-manager", "controller/mcast_app.py"]
