# A substation with four temperatures and a heat meter, but no flow meters.
# Its primary return is nearly as cold as its secondary return, so heatwatch watches that difference in place of UA.
# Data: xai4heat_scada_L4.csv of the XAI4HEAT project, University of Niš; GPL-3.
timezone: Europe/Belgrade
assets:
  substation:
    kind: heat_exchanger
    signals:   # a failed probe reads 0 or -39.9
      hot_in: {field: t_sup_prim, unit: degC, missing: [0, -39.9]}
      hot_out: {field: t_ret_prim, unit: degC, missing: [0, -39.9]}
      cold_in: {field: t_ret_sec, unit: degC, missing: [0, -39.9]}
      cold_out: {field: t_sup_sec, unit: degC, missing: [0, -39.9]}
      duty: {field: pe, unit: kW}
