# The standard map of hamar_a15xx. These addresses are public and never move.
# docs/modbus.md describes the format.
version: 1

registers:
  # Every standard map begins alike.
  - {address: 0, tag: vertical, type: float32}
  - {address: 2, quality: vertical}
  - {address: 3, heartbeat: 100ms}
  - {address: 4, age: vertical}
  - {address: 5, tag: health, type: uint16}
  - {address: 6, tag: connected, type: uint16}
  # The other measurements, then their qualities.
  - {address: 8, tag: horizontal, type: float32}
  - {address: 10, tag: laser_detected, type: uint16}
  - {address: 11, quality: horizontal}
  - {address: 12, quality: laser_detected}
  # The bridge's counters, and the word order test.
  - {address: 400, tag: requests, type: uint32}
  - {address: 402, tag: timeouts, type: uint32}
  - {address: 404, tag: bad_frames, type: uint32}
  - {address: 406, tag: reconnects, type: uint32}
  - {address: 408, tag: writes, type: uint32}
  - {address: 410, constant: 1234.5, type: float32}
  # Diagnostics.
  - {address: 412, tag: vertical_center_offset, type: float32}
  - {address: 414, tag: horizontal_center_offset, type: float32}
  - {address: 416, tag: battery, type: float32}
  - {address: 418, tag: temperature, type: float32}
  - {address: 420, tag: light_level, type: uint16}
  - {address: 421, tag: background_light, type: uint16}
  - {address: 422, tag: usb_active, type: uint16}
  - {address: 423, tag: calibrated, type: uint16}
  # Identity.
  - {address: 500, tag: serial_number, type: uint32}
  - {address: 502, tag: model, type: string, length: 16}

holding_registers:
  - {address: 125, unlock: self}

discrete_inputs:
  - {address: 0, tag: connected}
  - {address: 1, quality: vertical}
  - {address: 2, tag: laser_detected}
  - {address: 3, tag: usb_active}
  - {address: 4, tag: calibrated}
