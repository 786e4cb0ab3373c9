# yaml-language-server: $schema=schema.json
# One entry for a whole fleet: each bus that publishes on its own topic becomes an asset. See docs/bus-cabin.md.
assets:
  bus:
    kind: bus_cabin
    topic: fleet/+/cabin
    baseline: 7 d
    body: {preset: articulated, rated_output: 40 kW}
    latitude: 41.015                      # for the sun, while no signal gives the position
    longitude: 28.979
    signals:
      cabin_temperature: {field: saloon, unit: degC}
      outside_temperature: {field: ambient, unit: degC}
      hvac_command: {field: hvac_demand, unit: "%"}   # heating is positive, cooling negative
      hvac_power: {field: hvac_kw, unit: kW}
      speed: {field: speed, unit: km/h}
      doors: door_open                    # 1 or 0, true or false, open or closed
      passengers: passenger_count
      co2: {field: co2, unit: ppm}
      heading: heading
