version: 1

registers:
  - {address: 0, tag: humidity, type: float32}
  - {address: 2, quality: humidity}
  - {address: 3, heartbeat: 100ms}

holding_registers:
  - {address: 125, unlock: self}
  - {address: 126, tag: heater, type: uint16}
