# The standard map of isys6030. These addresses are public and never move.
# docs/modbus.md describes the format.
version: 1

registers:
  # Every standard map begins alike.
  - {address: 0, tag: distance, type: float32}
  - {address: 2, quality: distance}
  - {address: 3, heartbeat: 100ms}
  - {address: 4, age: distance}
  - {address: 5, tag: health, type: uint16}
  - {address: 6, tag: connected, type: uint16}
  # The other measurements, then their qualities. Each array has 15 places. Those past
  # target_count are invalid while the array is good, so they never hold or show zero.
  - {address: 8, tag: signal, type: float32}
  - {address: 10, tag: target_distances, type: float32, on_bad: invalid}
  - {address: 40, tag: target_velocities, type: float32, on_bad: invalid}
  - {address: 70, tag: target_angles, type: float32, on_bad: invalid}
  - {address: 100, tag: target_count, type: uint16}
  - {address: 101, tag: target_signals, type: uint16, scale: 100, on_bad: invalid}
  - {address: 116, quality: signal}
  - {address: 117, quality: target_count}
  - {address: 118, quality: target_distances}
  - {address: 119, quality: target_signals}
  - {address: 120, quality: target_velocities}
  - {address: 121, quality: target_angles}
  # The bridge's counters, and the word order test.
  - {address: 400, tag: requests, type: uint32}
  - {address: 402, tag: timeouts, type: uint32}
  - {address: 404, tag: bad_frames, type: uint32}
  - {address: 406, tag: reconnects, type: uint32}
  - {address: 408, tag: writes, type: uint32}
  - {address: 410, constant: 1234.5, type: float32}
  # Diagnostics.
  - {address: 412, tag: temperature, type: float32}
  - {address: 414, tag: address, type: uint16}
  # Identity.
  - {address: 500, tag: device_name, type: string, length: 16}
  - {address: 516, tag: serial_number, type: string, length: 16}
  - {address: 532, tag: product_code, type: uint32}
  - {address: 534, tag: firmware_version, type: string, length: 16}
  - {address: 550, tag: hardware_version, type: string, length: 16}
  - {address: 566, tag: bootloader_version, type: string, length: 16}

holding_registers:
  - {address: 125, unlock: self}
  - {address: 126, tag: threshold, type: float32}
  - {address: 128, tag: range_min, type: float32}
  - {address: 130, tag: range_max, type: float32}
  - {address: 132, tag: signal_min, type: float32}
  - {address: 134, tag: signal_max, type: float32}
  - {address: 136, tag: output0.threshold, type: float32}
  - {address: 138, tag: output1.threshold, type: float32}
  - {address: 140, tag: output2.threshold, type: float32}
  - {address: 142, tag: output3.threshold, type: float32}
  - {address: 144, tag: measurement_mode, type: uint16}
  - {address: 145, tag: filter_type, type: uint16}
  - {address: 146, tag: filter_signal, type: uint16}
  - {address: 147, tag: output0.function, type: uint16}
  - {address: 148, tag: output0.active_state, type: uint16}
  - {address: 149, tag: output0.filter_set, type: uint16}
  - {address: 150, tag: output1.function, type: uint16}
  - {address: 151, tag: output1.active_state, type: uint16}
  - {address: 152, tag: output1.filter_set, type: uint16}
  - {address: 153, tag: output2.function, type: uint16}
  - {address: 154, tag: output2.active_state, type: uint16}
  - {address: 155, tag: output2.filter_set, type: uint16}
  - {address: 156, tag: output3.function, type: uint16}
  - {address: 157, tag: output3.active_state, type: uint16}
  - {address: 158, tag: output3.filter_set, type: uint16}
  # Command blocks.
  - {address: 300, command: start}
  - {address: 310, command: stop}
  - {address: 320, command: save_settings}

coils:
  - {address: 0, command: start}
  - {address: 1, command: stop}
  - {address: 2, command: save_settings}

discrete_inputs:
  - {address: 0, tag: connected}
  - {address: 1, quality: distance}
