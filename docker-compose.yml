# Put a token in .env first. docs/containers.md has the commands, and says what has been checked.

x-token: &token
  TREECAST_TOKEN: ${TREECAST_TOKEN:-}

x-controller: &controller
  build: {context: ., target: controller}
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck:
    test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:8080/healthz"]

x-testbed: &testbed
  build: {context: ., target: testbed}
  init: true
  privileged: true  # it makes network namespaces and devices
  stdin_open: true
  tty: true
  environment: *token

x-node: &node
  <<: *controller
  profiles: [cluster]
  networks: [default, etcd]
  depends_on: [etcd1, etcd2, etcd3]

x-node-environment: &node-environment
  <<: *token
  TREECAST_ETCD: etcd1:2379,etcd2:2379,etcd3:2379

x-etcd: &etcd
  build: {context: ., target: etcd}
  profiles: [cluster]
  restart: unless-stopped
  cap_drop: [ALL]
  networks: [etcd]
  healthcheck:
    test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:2379/health"]
    interval: 5s

x-etcd-environment: &etcd-environment
  ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
  ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
  ETCD_INITIAL_CLUSTER: etcd1=http://etcd1:2380,etcd2=http://etcd2:2380,etcd3=http://etcd3:2380
  ETCD_AUTO_COMPACTION_RETENTION: 5m

services:
  controller:
    <<: *controller
    environment: *token
    volumes: ["state:/var/lib/treecast"]
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:6653:6653"]

  testbed:
    <<: *testbed
    command: treecast lab --stream --api controller:8080 --controller controller:6653
    depends_on:
      controller: {condition: service_healthy}

  node1:
    <<: *node
    environment:
      <<: *node-environment
      TREECAST_ADVERTISE: node1:8080
    ports: ["127.0.0.1:8081:8080", "127.0.0.1:6661:6653"]

  node2:
    <<: *node
    environment:
      <<: *node-environment
      TREECAST_ADVERTISE: node2:8080
    ports: ["127.0.0.1:8082:8080", "127.0.0.1:6662:6653"]

  node3:
    <<: *node
    environment:
      <<: *node-environment
      TREECAST_ADVERTISE: node3:8080
    ports: ["127.0.0.1:8083:8080", "127.0.0.1:6663:6653"]

  cluster-testbed:
    <<: *testbed
    profiles: [cluster]
    command: >-
      treecast lab --stream --api node1:8080
      --controller node1:6653 --controller node2:6653 --controller node3:6653
    depends_on:
      node1: {condition: service_healthy}
      node2: {condition: service_healthy}
      node3: {condition: service_healthy}

  etcd1:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd1
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd1:2379
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd1:2380
    volumes: ["etcd1:/var/lib/etcd"]

  etcd2:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd2
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd2:2379
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd2:2380
    volumes: ["etcd2:/var/lib/etcd"]

  etcd3:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd3
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd3:2379
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd3:2380
    volumes: ["etcd3:/var/lib/etcd"]

networks:
  etcd:
    internal: true

volumes:
  state:
  etcd1:
  etcd2:
  etcd3:
