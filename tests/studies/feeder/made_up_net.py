"""Two invented feeders with every element that is read, as pandapower's tables."""

import json

CABLE = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.12, "c_nf_per_km": 280, "max_i_ka": 0.2}
TRANSFORMER = {"vk_percent": 6, "vkr_percent": 1.1, "pfe_kw": 1.2, "i0_percent": 0.4, "tap_neutral": 0}
SMALL = TRANSFORMER | {"sn_mva": 0.63, "vn_hv_kv": 20, "vn_lv_kv": 0.42, "shift_degree": 150, "tap_step_percent": 2.5}


def tables():
    """Buses 0 to 5 hang on one source and 6 to 9 on another. Bus 10 is out of service, and 11 is a spare."""
    return {
        "bus": [{"vn_kv": kv, "in_service": n != 10} for n, kv in enumerate([20] * 5 + [0.4, 20, 20, 0.4, 20, 20, 20])],
        "ext_grid": [{"bus": 0, "vm_pu": 1.03}, {"bus": 6, "vm_pu": 0.99}],
        "line": [
            CABLE | {"from_bus": 0, "to_bus": 1, "length_km": 6, "parallel": 2, "df": 0.8, "g_us_per_km": 1},
            CABLE | {"from_bus": 4, "to_bus": 3, "length_km": 3},
            CABLE | {"from_bus": 6, "to_bus": 7, "length_km": 9},
            CABLE | {"from_bus": 4, "to_bus": 7, "length_km": 12},
            CABLE | {"from_bus": 7, "to_bus": 10, "length_km": 2},
            CABLE | {"from_bus": 0, "to_bus": 4, "length_km": 1, "in_service": False},
        ],
        "trafo": [
            SMALL | {"hv_bus": 4, "lv_bus": 5, "tap_side": "hv", "tap_pos": 2, "tap_changer_type": "Ratio"},
            SMALL
            | {"hv_bus": 7, "lv_bus": 8, "tap_side": "lv", "tap_pos": -1, "tap_changer_type": "Ratio"}
            | {"parallel": 2, "tap_step_degree": 20},
            SMALL | {"hv_bus": 1, "lv_bus": 5, "tap_side": "hv", "tap_pos": 1, "tap_changer_type": None},
        ],
        "switch": [
            *({"bus": a, "element": b, "et": "b", "closed": True} for a, b in ((1, 2), (2, 3), (3, 1))),
            {"bus": 7, "element": 9, "et": "b", "closed": True, "z_ohm": 2},
            {"bus": 9, "element": 11, "et": "b", "closed": False},
            {"bus": 7, "element": 3, "et": "l", "closed": False},
            {"bus": 5, "element": 2, "et": "t", "closed": False},
        ],
        "load": [
            {"bus": 2, "p_mw": 2, "q_mvar": 0.6, "scaling": 0.8},
            {"bus": 5, "p_mw": 0.4, "q_mvar": 0.1},
            {"bus": 9, "p_mw": 1.1, "q_mvar": 0.3},
            {"bus": 9, "p_mw": 5, "q_mvar": 1, "in_service": False},
            {"bus": 10, "p_mw": 5, "q_mvar": 1},
        ],
        "sgen": [{"bus": 8, "p_mw": 0.9, "q_mvar": -0.1, "scaling": 0.5}],
        "storage": [{"bus": 4, "p_mw": 0.2, "max_e_mwh": 1}],
        "motor": [{"bus": 8, "pn_mech_mw": 0.09, "cos_phi": 0.85, "efficiency_percent": 92, "loading_percent": 70}],
        "shunt": [{"bus": 4, "q_mvar": -0.1, "p_mw": 0.001, "step": 2, "max_step": 3, "vn_kv": 21}],
        "ward": [{"bus": 7, "ps_mw": 0.1, "qs_mvar": 0.02, "pz_mw": 0.05, "qz_mvar": 0.01}],
    }


def write(folder, net=None):
    """In the layout of to_json, where each table is JSON text."""

    def frame(rows):
        columns = list(dict.fromkeys(column for row in rows for column in row))
        data = [[row.get(column, True if column == "in_service" else None) for column in columns] for row in rows]
        text = json.dumps({"columns": columns, "index": list(range(len(rows))), "data": data})
        return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": text, "orient": "split"}

    entries = {name: frame(rows) for name, rows in (net or tables()).items()} | {"f_hz": 60}
    (folder / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": entries}))
    return folder / "net.json"
