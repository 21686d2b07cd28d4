services:
  sensor-bridge:
    build: ..
    restart: unless-stopped
    # The OPC UA certificate names this host, so it must not change with each container.
    hostname: sensor-bridge
    ports:
      - "4840:4840"
      - "502:5020"
      - "127.0.0.1:8080:8080"
    devices:
      # Docker passes a device on at start only: restart the container after replugging it.
      - /dev/ttyUSB0:/dev/ttyUSB0
    volumes:
      - ./config:/etc/sensor-bridge:ro
      - state:/var/lib/sensor-bridge

volumes:
  state:
