"""The faults of the Minnesota database as ACCDB publishes it. docs/databases.md says how they were found."""

from xcforge.datasets.sources.errata import Erratum

# Files whose first line gives another number of atoms than the rows, which make the molecule that they name.
ATOM_COUNTS = {"CH3OCO_ABDE13": 7, "36_HCl-HCl_NCCE30": 4, "46_Ne_NCCE30": 1, "19_o_SR-MGM-BE9": 1}

_H = "110_H_SR-MGN-BE107"
_OH = "086_OH_SR-MGN-BE107"
_METHYL = "054_CH3_2App2_SR-MGN-BE107"
_ETHYL = "007_C2H5_SR-MGN-BE107"
_ISOPROPYL = "055_CH3_2_CH_SR-MGN-BE107"
_TERT_BUTYL = "056_CH3_3_C_SR-MGN-BE107"
_PD_PHOSPHINE = "32_Pd_PH3_2_SR-TM-BE17"

_WRONG_RADICALS = "the published products are not the two radicals of the bond"
_NO_METHOXY = f"{_WRONG_RADICALS}, and the database has no methoxy radical"
_REVERSED = "it is published with its two sides exchanged"
_SWAPPED_DIMERS = "the published references of Fe2 and V2 are exchanged"
_MIXED_METALS = "it is published with a state of Pd and one of Ru+"
_TWO_LIGANDS = "it is published with two ligands for one"
_SEXTET_VANADIUM = "it is published with the excited sextet of the V atom, but the reference is for the ground state"
_QUARTET_VANADIUM = {"28_V_MR-TM-BE13": 4}

ERRATA = {
    "SR-MGN-BE107_19": Erratum(
        "C2H6(1) -> 2 CH3(2): 89.79",
        "it is published with the reference of SR-MGN-BE107_21, and the atomisation energies give 97.2",
        reference=97.39,
    ),
    "SR-MGN-BE107_20": Erratum(
        "C4H10(1) -> C3H8(1) + CH2(1): 95.00",
        _WRONG_RADICALS,
        parts={"102_iPr-CH3_SR-MGN-BE107": -1, _ISOPROPYL: 1, _METHYL: 1},
    ),
    "SR-MGN-BE107_21": Erratum(
        "C2H6O(1) -> CH3(2) + CH3O(2): 97.39",
        "it has the reference of SR-MGN-BE107_19, and CH2OH for the methoxy radical, which the database lacks",
    ),
    "SR-MGN-BE107_22": Erratum("C4H10O(1) -> C4H9(2) + HO(2): 91.51", _NO_METHOXY),
    "SR-MGN-BE107_23": Erratum(
        "C2H6(1) -> C2H4(1) + 2 H(2): 108.92", _WRONG_RADICALS, parts={"065_Et-H_SR-MGN-BE107": -1, _ETHYL: 1, _H: 1}
    ),
    "SR-MGN-BE107_25": Erratum("C3H8O(1) -> C2H6O(1) + CH2(1): 95.26", _NO_METHOXY),
    "SR-MGN-BE107_26": Erratum(
        "C2H6O(1) -> C2H6(1) + O(3): 100.29", _WRONG_RADICALS, parts={"067_Et-OH_SR-MGN-BE107": -1, _ETHYL: 1, _OH: 1}
    ),
    "SR-MGN-BE107_27": Erratum(
        "C4H10(1) -> 2 CH3(2) + C2H4(1): 103.86",
        _WRONG_RADICALS,
        parts={"105_tBu-H_SR-MGN-BE107": -1, _TERT_BUTYL: 1, _H: 1},
    ),
    "SR-MGN-BE107_28": Erratum(
        "C5H12(1) -> C3H6(1) + 2 CH3(2): 93.67",
        _WRONG_RADICALS,
        parts={"104_tBu-CH3_SR-MGN-BE107": -1, _TERT_BUTYL: 1, _METHYL: 1},
    ),
    "SR-MGN-BE107_29": Erratum("C5H12O(1) -> C2H3O(2) + 3 CH3(2): 89.27", _NO_METHOXY),
    "SR-MGN-BE107_30": Erratum(
        "C4H10O(1) -> C4H9(2) + HO(2): 115.02",
        "its reference is about 15 kcal/mol too high: the C-O bond of tert-butanol is as strong as that of ethanol",
    ),
    "ABDE13_01": Erratum(
        "CH3(2) + C2H3(2) -> C3H6(1): 107.20", _REVERSED, parts={"C3H6_ABDE13": -1, "CH3_ABDE13": 1, "CH2CH_ABDE13": 1}
    ),
    "ABDE13_02": Erratum(
        "CH3(2) + CHO2(2) -> C2H4O2(1): 97.00", _REVERSED, parts={"mf_ABDE13": -1, "CH3_ABDE13": 1, "HCOO_ABDE13": 1}
    ),
    "SR-TM-BE17_15": Erratum(
        "C6H14P2Pd(1) -> H6P2Pd(1) + 2 C6H8(1): 16.20",
        _TWO_LIGANDS,
        parts={"31_Pd_PH3_2-C6H8_SR-TM-BE17": -1, _PD_PHOSPHINE: 1, "05_C6H8_SR-TM-BE17": 1},
    ),
    "SR-TM-BE17_16": Erratum(
        "C10H18P2Pd(1) -> H6P2Pd(1) + 2 C10H12(1): 17.30",
        _TWO_LIGANDS,
        parts={"30_Pd_PH3_2-C10H12_b_SR-TM-BE17": -1, _PD_PHOSPHINE: 1, "04_C10H12_SR-TM-BE17": 1},
    ),
    "MR-TM-BE13_2": Erratum("F5V(1) -> V(6) + 5 F(2): 564.15", _SEXTET_VANADIUM, multiplicities=_QUARTET_VANADIUM),
    "MR-TM-BE13_9": Erratum("SV(4) -> V(6) + S(3): 106.90", _SEXTET_VANADIUM, multiplicities=_QUARTET_VANADIUM),
    "MR-TM-BE13_13": Erratum("OV(4) -> V(6) + O(3): 150.98", _SEXTET_VANADIUM, multiplicities=_QUARTET_VANADIUM),
    "MR-TM-BE13_7": Erratum(
        "CH2Ni+(2) -> Ni+(2) + CH2(1): 76.30",
        "it is published with the excited singlet of CH2, but the reference is for the ground state",
        parts={"21_NiCH2+_MR-TM-BE13": -1, "19_Ni+_MR-TM-BE13": 1, "039_CH2_3B1_SR-MGN-BE107": 1},
    ),
    "MR-TMD_BE3_2": Erratum("Fe2(9) -> 2 Fe(5): 64.20", _SWAPPED_DIMERS, reference=26.59),
    "MR-TMD_BE3_3": Erratum("V2(3) -> 2 V(4): 26.59", _SWAPPED_DIMERS, reference=64.20),
    "IP23_23": Erratum(
        "Sc(2) -> Sc+(1): 151.32",
        "it is published with an excited singlet of Sc+, but the reference is for the ground state",
        multiplicities={"46_Sc+_IP23": 3},
    ),
    "3dAEE8_1": Erratum("Sc(4) -> Sc(2): 32.91", _REVERSED, parts={"11_Sc_gs_3dAEE8": 1, "10_Sc_es_3dAEE8": -1}),
    "3dAEE8_6": Erratum(
        "Ca+(2) -> Ca+(4): 39.10",
        "the reference is for the 3d doublet of Ca+, and the published quartet opens its core",
    ),
    "3dAEE8_7": Erratum("V(6) -> V(4): 5.60", _REVERSED, parts={"13_V_gs_3dAEE8": -1, "12_V_es_3dAEE8": 1}),
    "4dAEE5_2": Erratum("Pd(1) -> Ru+(6): 25.15", _MIXED_METALS, parts={"07_Ru+_gs_4dAEE5": -1, "06_Ru+_es_4dAEE5": 1}),
    "4dAEE5_4": Erratum("Ru+(4) -> Pd(3): 21.96", _MIXED_METALS, parts={"03_Pd_gs_4dAEE5": -1, "02_Pd_es_4dAEE5": 1}),
}
