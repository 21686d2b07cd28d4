# An example cell with one sensor of each family. `sensor-bridge demo` serves it.
# docs/modbus.md describes the format.
version: 1
order: ABCD
on_bad: invalid
default_unit: 1       # what a master gets that asks for unit 0 or 255

units:
  # Laid by hand: one read of 20 input registers fetches the whole cell.
  1:
    input_registers:
      - {address: 0, tag: crane.distance, type: float32}
      - {address: 2, tag: silo.distance, type: float32}
      - {address: 4, tag: tank.distance, type: float32}
      - {address: 6, tag: colour.red, type: float32}
      - {address: 8, tag: align.vertical, type: float32}
      - {address: 10, quality: crane.distance}
      - {address: 11, quality: silo.distance}
      - {address: 12, quality: tank.distance}
      - {address: 13, quality: colour.red}
      - {address: 14, quality: align.vertical}
      - {address: 15, heartbeat: 100ms}
      - {address: 16, constant: 1234.5, type: float32}
      - {address: 18, tag: crane.distance, type: int32, scale: 1000}  # in mm
    # These settings have no unlock, so a PLC that writes a zeroed block here sets them to 0.
    # In a plant, put an unlock entry for each device before them, in place of this line.
    unguarded: true
    holding_registers:
      - {address: 0, tag: crane.distance_offset, type: int32}
      - {address: 2, tag: silo.range_max, type: float32}
      - {address: 4, tag: colour.filter_size, type: uint16}
      - {address: 5, tag: crane.threshold_velocity_mf1, type: uint16}
      - {address: 10, command: tank.teach_zero}  # 10 trigger, 11 echo, 12 status, 13-14 result
    coils:
      - {address: 0, command: crane.laser_on}
      - {address: 1, command: crane.laser_off}
      - {address: 2, command: silo.start}
      - {address: 3, command: silo.stop}
    discrete_inputs:
      - {address: 0, tag: crane.connected}
      - {address: 1, tag: silo.connected}
      - {address: 2, tag: tank.connected}
      - {address: 3, tag: colour.connected}
      - {address: 4, tag: align.connected}

  # The standard maps.
  2: {devices: {crane: 0}}
  3: {devices: {silo: 0}}
  4: {devices: {tank: 0}}
  5: {devices: {colour: 0}}
  6: {devices: {align: 0}}
