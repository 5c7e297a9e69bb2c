# NOT BUILT OR RUN by this project's tests.
# Put site.toml and its keys in deploy/site/, and the broker's certificates in
# deploy/mosquitto/certs/. In the site file, mqtt.host is "broker".
services:
  meter:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    volumes:
      - ./site:/etc/rampmeter:ro
      - journal:/var/lib/rampmeter
    restart: unless-stopped
    # Stopping goes through the last green to dark, which can take a whole cycle.
    stop_grace_period: 3m
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 256m

  broker:
    image: eclipse-mosquitto:2
    command: mosquitto -c /etc/mosquitto/rampmeter.conf
    working_dir: /mosquitto/data
    volumes:
      - ./mosquitto:/etc/mosquitto:ro
      - broker:/mosquitto/data
    ports: ["127.0.0.1:8883:8883"]
    restart: unless-stopped

volumes:
  journal:
  broker:
