# Written by `kappagrid compose`; change it there. Start it with: docker compose up --build
# The result goes to ./results. KAPPAGRID_REALTIME=1 paces the run, so that it can be steered.
services:
  setup:
    build: {context: ., dockerfile: kappagrid/deploy/Dockerfile}
    command: [stack-setup, on-grid-transitions, --agents-per-container, '1']
    volumes: ['./results:/results:z', 'stack:/run/stack', 'broker-secrets:/run/roles/broker', 'plant-secrets:/run/roles/plant',
      'dispatcher-secrets:/run/roles/dispatcher', 'dashboard-secrets:/run/roles/dashboard', 'agent-inv1-secrets:/run/roles/agent-inv1',
      'agent-inv2-secrets:/run/roles/agent-inv2', 'agent-inv3-secrets:/run/roles/agent-inv3']
    user: 0:0
    network_mode: none
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
  broker:
    image: eclipse-mosquitto:2
    user: 1883:1883
    command: [sh, /run/role/broker.sh]
    volumes: ['broker-secrets:/run/role:ro', 'stack:/run/stack']
    depends_on:
      setup: {condition: service_completed_successfully}
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    ports: ['127.0.0.1:${KAPPAGRID_MQTT_PORT:-11883}:1883']
    healthcheck:
      test: [CMD-SHELL, . /run/role/env && mosquitto_pub -u health -P "$$KAPPAGRID_MQTT_PASSWORD" -t health
          -n]
      interval: '3s'
      timeout: '5s'
  plant:
    build: {context: ., dockerfile: kappagrid/deploy/Dockerfile}
    command: [plant, on-grid-transitions, --broker, 'mqtt://broker:1883', --listen, '0.0.0.0:7600', --shm-dir,
      /run/link]
    volumes: ['plant-secrets:/run/role:ro', 'stack:/run/stack', './results:/results:z', 'link:/run/link']
    depends_on:
      setup: {condition: service_completed_successfully}
      broker: {condition: service_started}
      dispatcher: {condition: service_started}
      dashboard: {condition: service_started}
      agent-inv1: {condition: service_started}
      agent-inv2: {condition: service_started}
      agent-inv3: {condition: service_started}
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    environment: ['KAPPAGRID_REALTIME=${KAPPAGRID_REALTIME:-0}', OPENBLAS_CORETYPE]
    stop_grace_period: '1m'
  dispatcher:
    build: {context: ., dockerfile: kappagrid/deploy/Dockerfile}
    command: [dispatcher, on-grid-transitions, --broker, 'mqtt://broker:1883']
    volumes: ['dispatcher-secrets:/run/role:ro', 'stack:/run/stack']
    depends_on:
      setup: {condition: service_completed_successfully}
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  dashboard:
    build: {context: ., dockerfile: kappagrid/deploy/Dockerfile}
    command: [dashboard, --broker, 'mqtt://broker:1883', --listen, '0.0.0.0:8050', --end-with-run, --,
      on-grid-transitions]
    volumes: ['dashboard-secrets:/run/role:ro', 'stack:/run/stack']
    depends_on:
      setup: {condition: service_completed_successfully}
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    ports: ['127.0.0.1:${KAPPAGRID_DASHBOARD_PORT:-8050}:8050']
    environment: ['KAPPAGRID_DASHBOARD_PORT=${KAPPAGRID_DASHBOARD_PORT:-8050}']
  agent-inv1:
    build: {context: ., dockerfile: kappagrid/deploy/Dockerfile}
    command: [agent, on-grid-transitions, --broker, 'mqtt://broker:1883', --plant, 'plant:7600', --coupling,
      shm, --, inv1]
    volumes: ['agent-inv1-secrets:/run/role:ro', 'stack:/run/stack', 'link:/run/link']
    depends_on:
      setup: {condition: service_completed_successfully}
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent-inv2:
    build: {context: ., dockerfile: kappagrid/deploy/Dockerfile}
    command: [agent, on-grid-transitions, --broker, 'mqtt://broker:1883', --plant, 'plant:7600', --coupling,
      shm, --, inv2]
    volumes: ['agent-inv2-secrets:/run/role:ro', 'stack:/run/stack', 'link:/run/link']
    depends_on:
      setup: {condition: service_completed_successfully}
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  agent-inv3:
    build: {context: ., dockerfile: kappagrid/deploy/Dockerfile}
    command: [agent, on-grid-transitions, --broker, 'mqtt://broker:1883', --plant, 'plant:7600', --coupling,
      shm, --, inv3]
    volumes: ['agent-inv3-secrets:/run/role:ro', 'stack:/run/stack', 'link:/run/link']
    depends_on:
      setup: {condition: service_completed_successfully}
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
volumes:
  broker-secrets: {}
  plant-secrets: {}
  dispatcher-secrets: {}
  dashboard-secrets: {}
  agent-inv1-secrets: {}
  agent-inv2-secrets: {}
  agent-inv3-secrets: {}
  stack: {}
  link:
    driver_opts: {type: tmpfs, device: tmpfs, o: 'uid=10001,gid=10001,mode=0700'}
