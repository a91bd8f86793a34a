"""A newsvendor in SMPS, small enough to solve in one's head.

Buy up to 100 at 1, then sell at 3 up to the demand. With a demand of 10 or 30, equally likely,
it is best to buy 30, at an expected cost of 30 − 60 = −30.
"""

from distsp.formats.smps.locate import SmpsFiles
from scaling_studies.instances import read_smps

CORE = """NAME          NEWS
ROWS
 N  COST
 L  BUDGET
 L  STOCK
 L  DEMAND
COLUMNS
    BUY       COST      1.0            BUDGET    1.0
    BUY       STOCK     -1.0
    SELL      COST      -3.0           STOCK     1.0
    SELL      DEMAND    1.0
RHS
    RHS       BUDGET    100.0          DEMAND    20.0
ENDATA
"""
TIME = """TIME          NEWS
PERIODS
    BUY       BUDGET                   NOW
    SELL      STOCK                    LATER
ENDATA
"""
DEMANDS = """INDEP         DISCRETE
    RHS       DEMAND    10.0           LATER     0.5
    RHS       DEMAND    30.0           LATER     0.5
"""
OPTIMUM = -30.0


def core_with(sections):
    return CORE.replace("ENDATA", f"{sections}\nENDATA")


def write(folder, sections=DEMANDS, core=CORE, time=TIME):
    files = SmpsFiles(*(folder / f"news.{ending}" for ending in ("cor", "tim", "sto")))
    stoch = f"STOCH         NEWS\n{sections.rstrip()}\nENDATA\n"
    for path, text in zip(files, (core, time, stoch), strict=True):
        path.write_text(text)
    return files


def read(folder, sections=DEMANDS, core=CORE, time=TIME, **options):
    return read_smps(write(folder, sections, core, time), **options)
