"""A name runs as the published functional or is refused. The oracles are libxc, PySCF's aliases, dftd3 and dftd4."""

import json
import re

import numpy as np
import pytest
from pyscf import dft, gto
from pyscf.dft import libxc

from xcforge.datasets import InputError
from xcforge.datasets.files import content_key
from xcforge.functional import kohn_sham, load_functional
from xcforge.functional.dispersion import MODELS, parameter_table
from xcforge.functional.xc.catalogue import known_names

LIBXC = {name: int(number) for name, number in libxc.available_libxc_functionals().items()}
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def parts(name):
    return {part.name: part.share for part in load_functional(name).libxc_parts}


def loaded_or_reason(name):
    try:
        return load_functional(name)
    except InputError as error:
        return str(error)


def test_each_of_libxcs_names_is_that_functional_or_is_refused_with_a_reason():
    cannot_run = re.compile(r"_K_|_[12]D|RVV10|CAMY|LCY|BN05|YUKAWA|SFAT|_EPC|XC_BEEFVDW|B97_3C|XC_O\w+_D$")
    loaded = 0
    for name, number in LIBXC.items():
        outcome = loaded_or_reason(name)
        if cannot_run.search(name) or libxc.needs_laplacian(name):
            assert isinstance(outcome, str), name
        elif isinstance(outcome, str):
            assert "no energy" in outcome
        else:
            loaded += 1
            assert parts(name) == parts(str(number)) == {name: 1}
            omega, long_range, short_range = dft.numint.NumInt().rsh_and_hybrid_coeff(name)
            shares = outcome.exact_shares
            assert (shares.omega, shares.short_range) == pytest.approx((omega, short_range))
            assert shares.long_range == pytest.approx(long_range if omega else short_range)
            assert outcome.has_vv10 == bool(libxc.is_nlc(name))
            json.dumps(outcome.describe().as_json())
    assert loaded > 500


def test_each_of_libxcs_short_names_is_a_whole_functional_or_is_refused():
    exchange_only = {"B88"}
    for name in LIBXC:
        kind, label = re.fullmatch(r"\w*?_(XC|X|C|K)_?(.*)", name).groups()
        for spelling in {label, label.replace("_", "-"), label.replace("_", "").lower()}:
            outcome = loaded_or_reason(spelling)
            if isinstance(outcome, str) or outcome.own_part or label in exchange_only:
                continue
            assert not any("adds up" in note or "has no" in note for note in outcome.choices), spelling
            assert all(part.share > 0 for part in outcome.libxc_parts), spelling
            if kind == "XC" and label != "B98":
                assert same_energy_density(outcome.xc, name), spelling


def same_energy_density(first, second):
    rho = np.array([[[0.3], [0.1], [0.0], [0.2], [0.4]], [[0.1], [0.0], [0.1], [0.1], [0.2]]])
    rows = {"HF": 1, "LDA": 1, "GGA": 4, "MGGA": 5}[libxc.xc_type(second)]
    energies = [libxc.eval_xc(code, rho[:, :rows], spin=1, deriv=0)[0][0] for code in (first, second)]
    exact = [libxc.hybrid_coeff(code) for code in (first, second)]
    return np.allclose(*energies, rtol=1e-12) and np.allclose(*exact)


def test_each_of_our_names_loads_with_exchange_and_correlation_in_full():
    without_correlation = {"Slater", "HFS", "B88", "HFB"}
    for name in set(known_names()) - without_correlation:
        outcome = loaded_or_reason(name)
        if isinstance(outcome, str):
            assert re.search("Laplacian|Yukawa|dimensions|no energy", outcome), outcome
        else:
            assert not any("adds up" in note or "has no" in note for note in outcome.choices), name


def test_pyscfs_aliases_mean_what_they_mean_there():
    aliases = [*libxc.XC_ALIAS, *(name for name in libxc.XC_CODES if not re.search(r"_(XC|X|C|K)(_|$)", name))]
    differing = set()
    for name in aliases:
        outcome = loaded_or_reason(name)
        if isinstance(outcome, str) or sorted(libxc.parse_xc(outcome.xc)[1]) != sorted(libxc.parse_xc(name)[1]):
            differing.add(name)
        else:
            assert libxc.parse_xc(outcome.xc)[0] == libxc.parse_xc(name)[0]
    only_a_part = {"LDA", "VWN3", "VWN5", "VWNRPA", "OPTXCORR"}
    cannot_run = {"CAMYBLYP", "CAMYB3LYP", "SCAN_RVV10", "SCANL", "R2SCANL"}
    not_libxcs_local_correlation = {"MPW3LYP", "MPW3PW", "REVB3LYP"}
    assert differing == only_a_part | cannot_run | not_libxcs_local_correlation


@pytest.mark.parametrize("model", MODELS)
def test_each_name_with_d3_or_d4_parameters_gets_them_or_is_refused(model):
    cannot_run = re.compile(
        r"dsd|dod|2(gp)?plyp|drpa|dh$|0[-_]+2|pr2scan|pwpb95|ptpss|3cv?$|dftb|skala|^lh|hiss|ssb$"
        r"|^(hf|b3lyp)_|lb94|slaterdirac|^pw1pw|pwp1|pwgga"
    )
    for method, parameters in parameter_table(model).items():
        outcome = loaded_or_reason(f"{method}-{model}")
        assert isinstance(outcome, str) == bool(cannot_run.search(method)), outcome
        if not isinstance(outcome, str):
            three_body = {} if model == "d4" else {"s9": 0}
            assert outcome.describe().dispersion.parameters == parameters | three_body
            assert outcome.has_vv10 == (method == "coach")
            assert parameters["s6"] > 0.8 or method == "coach"  # a double hybrid's is lower


@pytest.mark.parametrize(("name", "expected"), [
    ("SCAN-VV10", "MGGA_X_SCAN MGGA_C_SCAN_VV10"), ("TPSS-TPSS", "MGGA_X_TPSS MGGA_C_TPSS"),
    ("M11", "HYB_MGGA_X_M11 MGGA_C_M11"), ("M08-HX", "HYB_MGGA_X_M08_HX MGGA_C_M08_HX"),
    ("M06-SX", "HYB_MGGA_X_M06_SX MGGA_C_M06_SX"), ("M06-L-D4", "MGGA_X_M06_L MGGA_C_M06_L"),
    ("OreLYP", "GGA_X_OPTX GGA_C_TM_LYP"), ("mPWPW", "GGA_X_MPW91 GGA_C_PW91"), ("LC-wPBE", "HYB_GGA_XC_LC_WPBE"),
    ("BPW91", "GGA_X_B88 GGA_C_PW91"), ("HCTH/407", "GGA_XC_HCTH_407"), ("BHandH", "HYB_GGA_XC_BHANDH"),
    ("B98", "HYB_GGA_XC_SB98_2C"), ("B3LYP*", "HYB_GGA_XC_B3LYPS"), ("PBE0-1/3", "HYB_GGA_XC_PBE0_13"),
    ("\u03c4-HCTHhyb", "HYB_MGGA_X_TAU_HCTH GGA_C_HYB_TAU_HCTH"), ("B88,LYP", "GGA_X_B88 GGA_C_LYP"),
    ("wB97X", "HYB_GGA_XC_WB97X"), ("wB97X-D3(0)", "HYB_GGA_XC_WB97X_D3"), ("wB97X-D3(BJ)ATM", "HYB_GGA_XC_WB97X_V"),
    ("wB97X-D4", "HYB_GGA_XC_WB97X_V"), ("wB97X-D4rev", "HYB_GGA_XC_WB97X_V"), ("B97M-D4", "MGGA_XC_B97M_V"),
    ("B97-D3(BJ)", "GGA_XC_B97_D"), ("B97-D3M(BJ)", "GGA_XC_B97_D"), ("B97-D2", "HYB_GGA_XC_B97"),
    ("oTPSS-D3(BJ)", "MGGA_XC_OTPSS_D"),
])  # fmt: skip
def test_a_name_has_the_parts_of_its_paper(name, expected):
    assert parts(name) == dict.fromkeys(expected.split(), 1)


@pytest.mark.parametrize("spellings", [
    ("B3LYP-D3(BJ)", "b3lyp-d3bj", "B3LYP-D3BJ", "B3LYP+D3(BJ)", "B3LYP D3BJ", "B3LYP-GD3BJ", " B3LYP\u2013D3(BJ) "),
    ("wB97X-D3", "wB97X-D3(0)", "\u03c9B97X\u2011D3", "omegaB97X-D3zero", "wb97xd3", "HYB_GGA_XC_WB97X_D3"),
    ("r2SCAN-D4", "r\u00b2SCAN\u2212D4", "\ufeffR2SCAN-d4"), ("M06-2X-D3", "M06-2X-D3(0)"), ("M06-L-D4", "M06L-D4"),
    ("PBE0-D3(BJ)-ATM", "PBE0-D3(BJ)ATM", "PBE1PBE-D3BJ-ABC"), ("PBE-D3(BJ)", "PBE,PBE-D3(BJ)"),
    ("CF22D", "CF22D-D3(0)"), ("COACH", "COACH-D4", "HYB_MGGA_XC_COACH"), ("B97-D", "B97D", "B97-D-D2"),
    ("VT{8,4}-LYP", "VT{8,4}LYP", "vt84\u2013lyp"), ("PBE-MBD(0.83)", "PBE+MBD@rsSCS(.83)"),
])  # fmt: skip
def test_spellings_of_one_functional_share_a_key(spellings):
    assert len({content_key(load_functional(name).definition()) for name in spellings}) == 1


@pytest.mark.parametrize("formula", [
    "0.25*HF+0.75*PBE,PBE", ".2*HF + .08*LDA + .72*B88, .81*LYP + .19*VWN3", "HF*0.2+B88*0.8,LYP", "101,130",
    "0.5*B3LYP5+0.5*BLYP", "RSH(0.3,1,-0.8)+0.8*ITYH,LYP", "LR_HF(0.4)+LDA_X_ERF,VWN", "1e-1*HF+0.9*PBE,PBE",
    "PBE0-0.1*HF", "M06-L,M06-L", "GGA_X_B88+GGA_C_LYP", "0.5*B97-1+0.5*CAM-B3LYP", "1*HYB_GGA_XC_WB97X_D3", "B88,",
])  # fmt: skip
def test_a_formula_is_what_pyscf_makes_of_it(formula):
    code = load_functional(formula).xc
    assert libxc.parse_xc(code) == libxc.parse_xc(formula)
    assert libxc.rsh_coeff(code) == libxc.rsh_coeff(formula)


@pytest.mark.parametrize(("names", "cause"), [
    ("PBE0-2 wB97X-2 wB97M(2) B2PLYP B2GP-PLYP-D3(BJ) DSD-PBEP86 PBE0-DH XYG3 PWPB95-D4", "double hybrid"),
    ("CAMYB3LYP LCY_PBE BN05 1*HYB_GGA_XC_LCY_BLYP", "Yukawa"),
    ("SCAN_RVV10 SCAN+rVV10 rVV10 SCAN,SCAN_RVV10", "rVV10"),
    ("wB97M-V-D4 wB97X-V-D3(BJ) wB97X-D-D3(BJ) VV10-D4 B3LYP-NL-D4 CF22D-D4 PBE-D3(BJ)-D4 wB97X-D3-D4", "twice"),
    ("wB97X-V-MBD(0.8) PBE-D3(BJ)-MBD(0.8) B3LYP-NL-MBD(0.8) PBE-MBD(1)-MBD(1) 0.5*VV10+0.5*B97M-V", "twice"),
    ("B973c r2scan-3c GGA_XC_B97_3C PBEh-3c wB97X-3c-D4", "composite"), ("oTPSS-D SSB-D wM06-D3", "of its own"),
    ("B3LYP-VV10 PBE+VV10 PBE-NL", "b that was fitted"), ("HF-SCAN", "Hartree-Fock density"), ("BEEF-vdW", "vdW-DF"),
    ("LDA LSDA", "name SVWN5"), ("LYP VWN OPTX", "only a part"), ("PBE-D3 B97-D3 r2SCAN-D3", "damping"),
    ("SVWN-D4 M06-2X-D3(BJ) SCAN-D2 HYB_GGA_XC_WB97X-D3(BJ) LRC-wPBE-D3(BJ)", "no published parameters"),
    ("PBEE", "Nearest: PBE"), ("M062Y", "Nearest: M06-2X"), ("PBE-1 PBE-HF 9999", "not a name"),
    ("B3LYP-D", "in full"),
    ("B3LYP,LYP PBE,PBE0 HF+PBE PBE0+2", "exchange and correlation already"), ("PBE,PBE-2 B88-LDA,LYP", "To subtract"),
    ("PBE,B88 VWN5,LYP", "stands where"),
    ("TAU_HCTH,LYP", "ambiguous"), ("PBE,PBE,PBE", "one comma"), ("0.5*,LYP 2*PBE*2, 1e999*HF", "cannot read"),
    ("0.5*M11+0.5*wB97X SR_HF+PBE,PBE", "one omega"), ("0.5*B97-D+0.5*PBE", "without its dispersion"),
    ("- ,", "empty"), ("PBE-D3(XY) PBE-D2-ATM", "no dispersion correction"), ("PBE-MBD PBE-MBD(x)", "give MBD's beta"),
    ("scanl", "Laplacian"), ("gga_x_lb", "no energy"), ("gga_k_tfvw", "kinetic"), ("missing.json", "no such file"),
    ("VMT-LYP-2 VMT-B3LYP VMT-SCAN_VV10", "not a semilocal correlation"), ("x" * 5000, "1,000 characters"),
], ids=lambda text: text[:20])  # fmt: skip
def test_what_would_not_run_as_published_is_refused_with_the_cause(names, cause):
    for name in names.split():
        with pytest.raises(InputError, match=cause):
            load_functional(name)


def test_random_joins_of_names_never_subtract_a_functional_or_crash():
    random = np.random.default_rng(0)
    endings = "0 1 2 3 10 D D2 D3 D4 (BJ) VV10 V HF ATM MBD(1) \u03c9 ( ) { 1e5 \0"
    words = [*known_names(), *endings.split() * 15]
    loaded = 0
    for _ in range(300):
        name = str(random.choice(["-", "", "_", " "])).join(random.choice(words, random.integers(2, 4)))
        outcome = loaded_or_reason(name)
        if not isinstance(outcome, str) and "*" not in name:
            loaded += 1
            assert all(part.share > 0 for part in outcome.libxc_parts), name
            assert not (outcome.has_vv10 and outcome.dispersion) or "COACH" in name
    assert loaded


@pytest.mark.parametrize(("name", "statement"), [
    ("B3LYP-D2", "libxc: HYB_GGA_XC_B3LYP; exact exchange: 0.2; dispersion: D2 with s6 = 1.05, d = 20; note: B3LYP"),
    ("wB97M-V", "0.15 at short range, 1 at long range, omega = 0.3; VV10: b = 6, C = 0.01"),
    ("wB97X-D4", "omega = 0.3; dispersion: D4 with a1 = 0.0662, a2 = 5.4487, alp = 16, s6 = 1, s8 = 0.5093, s9 = 1"),
    ("0.25*HF+0.75*PBE", "Correlation adds up to 0.75, not 1."), ("GGA_X_B88", "It has no correlation."),
    ("1*GGA_XC_B97_D", "runs without the corrections"), ("VMT-GE", "GGA_C_PBE runs with beta = 0.0375"),
])  # fmt: skip
def test_the_description_says_what_runs(name, statement):
    assert statement in str(load_functional(name).describe())


@pytest.mark.parametrize(("name", "needs"), [
    ("SVWN", (False, False, False)), ("PBE0", (True, False, False)), ("SCAN", (True, True, False)),
    ("wB97M-V", (True, True, True)), ("wB97M-D4", (True, True, False)), ("VMT-TPSS", (True, True, False)),
])  # fmt: skip
def test_a_named_functional_knows_what_it_needs(name, needs):
    functional = load_functional(name)
    assert (functional.needs_gradient, functional.needs_tau, functional.has_vv10) == needs


@pytest.mark.parametrize("name", ["B97-D", "wB97X-D", "wB97X-D3", "wB97M-D3(BJ)", "wB97X-D4", "CF22D", "gga_xc_b97_d"])
def test_a_name_that_implies_dispersion_gets_it_in_place_of_vv10(name):
    mf = kohn_sham(gto.M(atom="Ar 0 0 0; Ar 0 0 4.5", verbose=0), name)
    assert mf.get_dispersion() < 0
    assert not mf.do_nlc()


@pytest.mark.parametrize(("name", "code"), [("SCAN-VV10", "SCAN_VV10"), ("M11", "M11,M11"), ("B3LYP-NL", "B3LYP5")])
def test_the_energy_is_that_of_stock_pyscf(name, code):
    mol = gto.M(atom=WATER, basis="6-31G", verbose=0)
    ours = kohn_sham(mol, name, grid=(30, 86), nlc_grid=(20, 50))
    theirs = dft.RKS(mol, xc=code).set(grids=ours.grids, nlcgrids=ours.nlcgrids)
    if name == "B3LYP-NL":
        theirs.nlc = "vv10"
        theirs._numint.nlc_coeff = lambda _: (((4.8, 0.0093), 1),)
    density = theirs.get_init_guess()
    assert ours.energy_tot(density) == pytest.approx(theirs.energy_tot(density), abs=1e-8)
