format: sensor-bridge-backup
version: 1
driver: isys6030
saved: "2026-12-21T12:19:02+00:00"
identity:  # for the record; never written
  device_name: "iSYS-6030"
  serial_number: "0099999998"
  product_code: 6030
  firmware_version: "0.046"
  hardware_version: "1.01"
  bootloader_version: "1.002"
settings:
  measurement_mode: "single_target"
  threshold: 10.0  # dB
  range_min: 0.0  # m
  range_max: 9.5  # m
  signal_min: 0.0  # dB
  signal_max: 255.0  # dB
  filter_type: "min"
  filter_signal: "range_radial"
  output0.function: "none"
  output0.active_state: "high_active"
  output0.filter_set: 0
  output0.threshold: 0.0
  output1.function: "none"
  output1.active_state: "high_active"
  output1.filter_set: 0
  output1.threshold: 0.0
  output2.function: "none"
  output2.active_state: "high_active"
  output2.filter_set: 0
  output2.threshold: 0.0
  output3.function: "none"
  output3.active_state: "high_active"
  output3.filter_set: 0
  output3.threshold: 0.0
