"""A 5 by 8 bitmap font, so that labelled pictures need no font files and no plotting library."""

import numpy as np
from numpy.typing import NDArray

HEIGHT, ADVANCE = 8, 6
# A character, then its rows from the top: each a base-32 digit whose bits are the pixels.
_GLYPHS = """
    A4ahhvhh Buhhuhhu Cehggghe Dsihhhis Evgguggv Fvgguggg Gehgnhhf Hhhhvhhh Ie44444e J72222ic
    Khikokih Lggggggv Mhrllhhh Nhppljjh Oehhhhhe Puhhuggg Qehhhlid Ruhhukih Sfgge11u Tv444444
    Uhhhhhhe Vhhhhaa4 Whhhllla Xhha4ahh Yhha4444 Zv1248gv 0ehhlhhe 14c4444e 2eh1248v 3u11e11u
    426aiv22 5vgu11he 668guhhe 7v124888 8ehhehhe 9ehhf12c a00e1fhf bgguhhhu c00fgggf d11fhhhf
    e00ehvge f698s888 g00fhhf1e hgguhhhh i40c444e j206222ic kggikoki lc44444e m00qllll n00uhhhh
    o00ehhhe p00uhhugg q00fhhf11 r00mpggg s00fge1u t88s8896 u00hhhhf v00hhha4 w00hllla x00ha4ah
    y00hhhf1e z00v248v -000e000 _0000000v .0000004 ,00000448 :0040040 (2488842 )8422248
    /122488g +044v440 ?eh12404
"""


def _bitmap(rows: str) -> NDArray[np.bool_]:
    digits = np.array([int(digit, 32) for digit in rows.ljust(HEIGHT, "0")])
    return np.asarray((digits[:, None] << 1 >> np.arange(ADVANCE)[::-1]) & 1, bool)


_BITMAPS = {glyph[0]: _bitmap(glyph[1:]) for glyph in _GLYPHS.split()} | {" ": _bitmap("")}


def render(text: str) -> NDArray[np.bool_]:
    return np.hstack([_BITMAPS.get(character, _BITMAPS["?"]) for character in text or " "])
