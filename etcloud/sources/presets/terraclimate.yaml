# TerraClimate, monthly. Water is the month's total, and the rest are its means.
quirks:
  marks: [terraclimate]
variables:
  et:
    names: [aet]
    <<: &total {accumulated: step, monthly_means: true}
  precipitation: {<<: *total, names: [ppt]}
  runoff: {<<: *total, names: [q]}
  maximum_temperature:
    names: [tmax]
    <<: &mean {monthly_means: true}
  minimum_temperature: {<<: *mean, names: [tmin]}
  vapor_pressure: {<<: *mean, names: [vap]}
  vapor_pressure_deficit: {<<: *mean, names: [vpd]}
  shortwave_down: {<<: *mean, names: [srad]}
  wind_speed: {<<: *mean, names: [ws], height: 10}
