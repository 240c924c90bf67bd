"""What the names in published tables mean. This file is data: to teach pdrcon a name, add it."""

SIDES = (
    # One side's markers, and the other's. Case and separators are ignored.
    ("l lh left lt lft", "r rh right rt rgt"),
    ("od re", "os le"),
    ("ipsi ipsilateral", "contra contralateral"),
    ("t tumor tumour cancer", "h n healthy normal control"),
    ("case treated", "control ctrl untreated"),
    ("pre before baseline bl", "post after followup fu"),
    ("wt wildtype", "ko knockout mut mutant"),
    ("pretest", "posttest"),
    ("husband hus h", "wife wif w"),
    ("actor", "partner"),
    ("twin1", "twin2"),
    ("t0 t1", "t1 t2 t3"),
    ("t2", "t3"),
    ("time1 visit1 wave1", "time2 visit2 wave2"),
)

OTHER_SIDE = {"lh": "rh", "rh": "lh", "left": "right", "right": "left"}
"""Words that a file of one side has in most of its names, and often in its own."""

NUMBERS = (("0", "1"), ("1", "2 3"), ("2", "3"))
"""Markers that number two sides, as in ht1 and ht2. They may as well number two variables."""

VISITS = ("t", "time", "visit", "wave", "session", "day", "week", "wk", "month", "year")
"""Words before the number of a visit."""

STAGES = {
    **dict.fromkeys(("screening", "enrolment", "enrollment"), -1),
    **dict.fromkeys(("baseline", "base", "bl", "pre", "pretest", "before", "start", "early"), 0),
    **dict.fromkeys(("mid", "middle", "during"), 1),
    **dict.fromkeys(("post", "posttest", "after", "end", "late"), 2),
    **dict.fromkeys(("followup", "fu"), 3),
}
"""The order of visits that have no number. Numbered ones stand in the middle."""

ARMS = ("3p", "5p")
"""The two arms of a microRNA, which are two variables of one sample."""

GLUED = ("l", "r", "lh", "rh", "left", "right", "pre", "post", "before", "after", "t", "h")
"""Markers that may be joined to a name with nothing in between."""

MEASURES = ("age", "ht", "height", "wt", "weight", "bmi", "sbp", "dbp", "iq")
"""Words that name a variable, and seldom a side."""

ELECTRODES = ("Fp", "AF", "F", "FT", "FC", "T", "C", "TP", "CP", "P", "PO", "O", "A", "M")
"""The rows of the 10-20 and 10-10 systems, in which odd numbers lie left and even ones right."""

BARCODE = r"(TCGA[-.]\w\w[-.]\w{4})[-.](\d\d)([A-Z]([-.].*)?)?"
TISSUES = {"01": "T", "11": "H"}
"""TCGA's sample types for a primary tumour, and for the healthy tissue beside it."""

SUMMARIES = r"(.*[-_.])?(MeanThickness|WhiteSurfArea)([-_.].*)?|[LR](Thickness|SurfArea)"
"""FreeSurfer's and ENIGMA's columns for a whole hemisphere."""

MISSING_CODES = (
    *(-9, -77, -88, -97, -98, -99, -777, -888, -999, -9999, -99999),
    *(99, 777, 888, 998, 999, 9999, 99999),
)

TIMES = ("time", "date", "visit date", "day", "days", "week", "weeks", "month", "months", "year")
"""Headings of a column that puts visits in order, and may differ from subject to subject."""

SIDE_HEADINGS = (
    *("timepoint", "visit", "wave", "session", "occasion", "phase"),
    *("side", "hemi", "hemisphere", "eye", "tissue", "type", "condition"),
    *("gender", "sex", "role", "partner", "member", "twin", "num"),
)
"""Headings of the column that gives the side in a long table."""

CENTRES = ("centre", "center", "site", "study", "cohort", "trial", "school", "clinic", "hospital")
"""Headings of a column within whose levels the subjects may be numbered afresh."""

GROUP_HEADINGS = ("group", "sex", "gender", "class", "arm", "treatment", "diagnosis", "status")
"""Headings of a column that gives independent groups."""
