# The standard map of dadisick_ds. These addresses are public and never move.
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
  # The other measurements, then their qualities.
  - {address: 8, tag: velocity, type: float32}
  - {address: 10, tag: acceleration, type: float32}
  - {address: 12, tag: ssi_word, type: uint32}
  - {address: 14, quality: velocity}
  - {address: 15, quality: acceleration}
  - {address: 16, quality: ssi_word}
  # The bridge's counters, and the word order test.
  - {address: 400, tag: requests, type: uint32}
  - {address: 402, tag: timeouts, type: uint32}
  - {address: 404, tag: bad_frames, type: uint32}
  - {address: 406, tag: reconnects, type: uint32}
  - {address: 408, tag: writes, type: uint32}
  - {address: 410, constant: 1234.5, type: float32}
  # Diagnostics.
  - {address: 412, tag: operating_hours, type: uint32}
  - {address: 414, tag: mf1_switch_counter, type: uint32}
  - {address: 416, tag: mf2_switch_counter, type: uint32}
  - {address: 418, tag: plausibility_prefail_warning, type: uint16}
  - {address: 419, tag: error_status, type: uint16}
  - {address: 420, tag: laser_on_status, type: uint16}
  - {address: 421, tag: signal_level, type: int16}
  - {address: 422, tag: mf1_active_status, type: uint16}
  - {address: 423, tag: mf2_active_status, type: uint16}
  - {address: 424, tag: temperature, type: int16}
  - {address: 425, tag: ready_status, type: uint16}
  - {address: 426, tag: warning_status, type: uint16}
  - {address: 427, tag: laser_error, type: uint16}
  - {address: 428, tag: temperature_error, type: uint16}
  - {address: 429, tag: level_error, type: uint16}
  - {address: 430, tag: plausibility_error, type: uint16}
  - {address: 431, tag: laser_prefail_warning, type: uint16}
  - {address: 432, tag: temperature_prefail_warning, type: uint16}
  - {address: 433, tag: level_prefail_warning, type: uint16}
  - {address: 434, tag: laser_service_state, type: uint16}
  - {address: 435, tag: temperature_service_state, type: uint16}
  - {address: 436, tag: level_service_state, type: uint16}
  - {address: 437, tag: ready_service_state, type: uint16}
  - {address: 438, tag: plausibility_service_state, type: uint16}
  - {address: 439, tag: mf1_service_state, type: uint16}
  - {address: 440, tag: mf2_service_state, type: uint16}
  - {address: 441, tag: laser_service_state_ssi, type: uint16}
  - {address: 442, tag: temperature_service_state_ssi, type: uint16}
  - {address: 443, tag: level_service_state_ssi, type: uint16}
  - {address: 444, tag: plausibility_service_state_ssi, type: uint16}
  # Identity.
  - {address: 500, tag: device_ident, type: string, length: 16}
  - {address: 516, tag: model, type: string, length: 16}
  - {address: 532, tag: serial_number, type: string, length: 16}
  - {address: 548, tag: firmware_version, type: string, length: 16}
  - {address: 564, tag: public_software_version, type: string, length: 16}
  - {address: 580, tag: public_software_version_fpga, type: string, length: 16}
  - {address: 596, tag: product_part_no, type: string, length: 16}
  - {address: 612, tag: ip_address, type: string, length: 8}
  - {address: 620, tag: subnet_mask, type: string, length: 8}
  - {address: 628, tag: gateway, type: string, length: 8}

holding_registers:
  - {address: 125, unlock: self}
  - {address: 126, tag: distance_offset, type: int32}
  - {address: 128, tag: distance_preset, type: int32}
  - {address: 130, tag: threshold_distance_mf1, type: int32}
  - {address: 132, tag: hysteresis_distance_mf1, type: uint32}
  - {address: 134, tag: threshold_distance_mf2, type: int32}
  - {address: 136, tag: hysteresis_distance_mf2, type: int32}
  - {address: 138, tag: ssi_protocol, type: uint16}
  - {address: 139, tag: ssi_resolution, type: uint16}
  - {address: 140, tag: average_filter_distance, type: uint16}
  - {address: 141, tag: average_filter_velocity, type: uint16}
  - {address: 142, tag: error_rejection, type: uint16}
  - {address: 143, tag: global_function_mf, type: uint16}
  - {address: 144, tag: function_mf1, type: uint16}
  - {address: 145, tag: mf1_active_state, type: uint16}
  - {address: 146, tag: threshold_velocity_mf1, type: uint16}
  - {address: 147, tag: velocity_mode_mf1, type: uint16}
  - {address: 148, tag: mf1_laser_service_setup, type: uint16}
  - {address: 149, tag: mf1_level_service_setup, type: uint16}
  - {address: 150, tag: mf1_temp_service_setup, type: uint16}
  - {address: 151, tag: mf1_plausib_service_setup, type: uint16}
  - {address: 152, tag: mf1_ready_service_setup, type: uint16}
  - {address: 153, tag: function_mf2, type: uint16}
  - {address: 154, tag: mf2_active_state, type: uint16}
  - {address: 155, tag: threshold_velocity_mf2, type: uint16}
  - {address: 156, tag: velocity_mode_mf2, type: uint16}
  - {address: 157, tag: mf2_laser_service_setup, type: uint16}
  - {address: 158, tag: mf2_level_service_setup, type: uint16}
  - {address: 159, tag: mf2_temp_service_setup, type: uint16}
  - {address: 160, tag: mf2_plausib_service_setup, type: uint16}
  - {address: 161, tag: mf2_ready_service_setup, type: uint16}
  - {address: 162, tag: ssi_laser_service_setup, type: uint16}
  - {address: 163, tag: ssi_temperature_service_setup, type: uint16}
  - {address: 164, tag: ssi_level_service_setup, type: uint16}
  - {address: 165, tag: ssi_ready_service_setup, type: uint16}
  - {address: 166, tag: ssi_plausibility_service_setup, type: uint16}
  - {address: 167, tag: ssi_mf1_service_setup, type: uint16}
  - {address: 168, tag: ssi_mf2_service_setup, type: uint16}
  # Command blocks.
  - {address: 300, command: laser_on}
  - {address: 310, command: laser_off}
  - {address: 320, command: reset_mf1_counter}
  - {address: 330, command: reset_mf2_counter}
  - {address: 340, command: save_settings, added_in: 2}

coils:
  - {address: 0, command: laser_on}
  - {address: 1, command: laser_off}
  - {address: 2, command: reset_mf1_counter}
  - {address: 3, command: reset_mf2_counter}
  - {address: 4, command: save_settings, added_in: 2}

discrete_inputs:
  - {address: 0, tag: connected}
  - {address: 1, quality: distance}
  - {address: 2, tag: plausibility_prefail_warning}
  - {address: 3, tag: error_status}
  - {address: 4, tag: laser_on_status}
  - {address: 5, tag: mf1_active_status}
  - {address: 6, tag: mf2_active_status}
  - {address: 7, tag: ready_status}
  - {address: 8, tag: warning_status}
  - {address: 9, tag: laser_error}
  - {address: 10, tag: temperature_error}
  - {address: 11, tag: level_error}
  - {address: 12, tag: plausibility_error}
  - {address: 13, tag: laser_prefail_warning}
  - {address: 14, tag: temperature_prefail_warning}
  - {address: 15, tag: level_prefail_warning}
  - {address: 16, tag: laser_service_state}
  - {address: 17, tag: temperature_service_state}
  - {address: 18, tag: level_service_state}
  - {address: 19, tag: ready_service_state}
  - {address: 20, tag: plausibility_service_state}
  - {address: 21, tag: mf1_service_state}
  - {address: 22, tag: mf2_service_state}
  - {address: 23, tag: laser_service_state_ssi}
  - {address: 24, tag: temperature_service_state_ssi}
  - {address: 25, tag: level_service_state_ssi}
  - {address: 26, tag: plausibility_service_state_ssi}
