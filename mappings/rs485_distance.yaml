# The standard map of rs485_distance. These addresses are public and never move.
# docs/modbus.md describes the format.
version: 1

registers:
  # Every standard map begins alike.
  - {address: 0, tag: raw, type: float32}
  - {address: 2, quality: raw}
  - {address: 3, heartbeat: 100ms}
  - {address: 4, age: raw}
  - {address: 5, tag: health, type: uint16}
  - {address: 6, tag: connected, type: uint16}
  # The other measurements, then their qualities.
  - {address: 8, tag: percent, type: float32}
  - {address: 10, tag: distance, type: float32}
  - {address: 12, quality: percent}
  - {address: 13, quality: distance}
  # The bridge's counters, and the word order test.
  - {address: 400, tag: requests, type: uint32}
  - {address: 402, tag: timeouts, type: uint32}
  - {address: 404, tag: bad_frames, type: uint32}
  - {address: 406, tag: reconnects, type: uint32}
  - {address: 408, tag: writes, type: uint32}
  - {address: 410, constant: 1234.5, type: float32}
  # Diagnostics.
  - {address: 412, tag: temperature, type: int16}
  - {address: 413, tag: at_limit, type: uint16, added_in: 2}

holding_registers:
  - {address: 125, unlock: self}

discrete_inputs:
  - {address: 0, tag: connected}
  - {address: 1, quality: raw}
  - {address: 2, tag: at_limit, added_in: 2}
