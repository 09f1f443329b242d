# One experiment, with the coordinator, the origin, the load and each peer in a container:
#
#   docker compose up --build --exit-code-from coordinator
#   CHURNLAB_SCENARIO=rack-failure docker compose up --build --scale peer=30
#
# The folder that you run this from is mounted, and the run folder appears under its runs/.
# docs/containers.md lists the variables.

x-member: &member
  build:
    context: .
    target: ${CHURNLAB_BUILD:-source}
    args:
      RUST_IMAGE: ${CHURNLAB_RUST_IMAGE:-rust:1-bookworm}
      BASE_IMAGE: ${CHURNLAB_BASE_IMAGE:-scratch}
  environment: &environment
    CHURNLAB_COORDINATOR: coordinator:7400
    CHURNLAB_DIR: ${CHURNLAB_DIR:-}
    CHURNLAB_KEY_FILE: /run/churnlab/key
    CHURNLAB_LOG: ${CHURNLAB_LOG:-warn}
  networks: [cluster]
  # Docker knows the services' names. Nobody else is asked, not even before the coordinator is up.
  dns: 127.0.0.1
  volumes:
    - key:/run/churnlab:ro
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]

# Compose cannot tell a container who its user is. So those that use the user's files start as root,
# and before all else become the owner of the folder.
x-as-user: &as-user
  user: "0:0"
  cap_add: [SETUID, SETGID]
  working_dir: ${PWD:-/work}
  tmpfs: /tmp

services:
  coordinator:
    <<: [*as-user, *member]
    entrypoint:
      - /bin/churnlab
      - coordinator
      - --listen=0.0.0.0:7400
      - --new-key
      - --peer-service=peer
      - --load-service=load
      - ${CHURNLAB_SCENARIO:-squirrel}
    command: --as-owner-of=. ${CHURNLAB_FLAGS:-}
    environment:
      <<: *environment
      CHURNLAB_DASHBOARD: ${CHURNLAB_DASHBOARD:-false}
      CHURNLAB_DASHBOARD_ADDRESS: 0.0.0.0:${CHURNLAB_DASHBOARD_PORT:-7480}
    ports:
      - 127.0.0.1:${CHURNLAB_DASHBOARD_PORT:-7480}:${CHURNLAB_DASHBOARD_PORT:-7480}
    networks: [cluster, dashboard]
    volumes:
      - key:/run/churnlab
      - type: bind
        source: ${PWD:-.}
        target: ${PWD:-/work}
      - type: bind
        source: ${CHURNLAB_DIR:-/dev/null}
        target: /churnlab-dir
    # It starts last, so that DNS lists every container when it counts them.
    depends_on: [peer, load, origin]
    # Time to write what an interrupted run has measured.
    stop_grace_period: 1m

  peer:
    <<: *member
    command: [agent, --wait=5m, "--server-command=${CHURNLAB_SERVER_COMMAND:-}"]
    # For a real server's files. Varnish loads the configuration that it compiles there.
    tmpfs: /tmp:exec,mode=1777
    deploy:
      replicas: 10

  load:
    <<: [*as-user, *member]
    command: [load, --wait=5m, --as-owner-of=.]
    volumes:
      - key:/run/churnlab:ro
      - type: bind
        source: ${PWD:-.}
        target: ${PWD:-/work}
        read_only: true
      - type: bind
        source: ${CHURNLAB_DIR:-/dev/null}
        target: /churnlab-dir
        read_only: true

  origin:
    <<: *member
    command: [origin, --wait=5m]

networks:
  cluster:
    internal: true
  # An internal network can publish no port.
  dashboard: {}

volumes:
  # In memory, and gone with the last container. The image's group may read the key that is put here.
  key:
    driver_opts:
      type: tmpfs
      device: tmpfs
      o: size=64k,gid=65532,mode=2773
