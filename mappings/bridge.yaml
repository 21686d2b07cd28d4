# An example cell with one sensor of each family. Put in your own ports.
version: 1
data_dir: ../data

devices:
  crane:
    driver: dadisick_ds
    port: tcp://127.0.0.1:2112    # the sensor's address; `simulate dadisick_ds` serves this one
    settings:
      distance_offset: -100
  silo:
    driver: isys6030
    port: /dev/ttyUSB0
    address: 100
  tank:
    driver: rs485_distance
    port: /dev/ttyUSB1
    options: {range_mm: [200, 2000]}
  colour:
    driver: wenglor_p1xf
    port: /dev/ttyUSB2
  align:
    driver: hamar_a15xx
    port: /dev/ttyUSB3
    address: 1

opcua:
  listen: 0.0.0.0:4840
  security: [sign_and_encrypt]
  anonymous: viewer
  certs: ../certs
  history: {tags: ["*.distance"], keep: 7d, max_size: 1GB}

modbus:
  listen: 0.0.0.0:5020
  writers: [127.0.0.1]
  map: cell.yaml

web:
  listen: 127.0.0.1:8080
