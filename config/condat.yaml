# The glycol/water exchanger of the Condat solar plant, as in sunpeek-exampledata 0.2.1.
# Data: Newheat, the SunPeek project, SOLID Solar Energy Systems and AEE; CC BY-SA 4.0.
assets:
  condat:
    kind: heat_exchanger
    hot: {fluid: propylene_glycol, concentration: 30 %}
    cold: {fluid: water}
    signals:
      hot_in: {field: "T_out_SF (TT140.2)", unit: degC}
      hot_out: {field: "Sol1_Pri_ExhOut (TT140.1)", unit: degC}
      cold_in: {field: "Sol1_Sek_ExhIn (TT240.2)", unit: degC}
      cold_out: {field: "Sol1_Sek_ExhOut (TT240.1", unit: degC}   # the file lacks the closing bracket
      hot_flow: {field: "Solar_Flow_rate (FT110.1)", unit: m3/h}
      cold_flow: {field: "Process_Flow_rate (FT210.1)", unit: m3/h}
