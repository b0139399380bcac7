"""The flyby of each data take, as far as it is published."""

# A burst table's id names only its data take. The pairs to T104 are from the flyby table that
# pydar publishes and from the archive's image ids; the later ones are the archive's volumes.
FLYBY_OF_TAKE = {
    35: "TA", 45: "T3", 48: "T4", 59: "T7", 65: "T8", 82: "T13", 86: "T15", 87: "T16",
    93: "T17", 98: "T18", 100: "T19", 101: "T20", 108: "T21", 111: "T23", 120: "T25",
    126: "T28", 127: "T29", 131: "T30", 143: "I49", 149: "T36", 157: "T39", 161: "T41",
    166: "T43", 167: "T44", 174: "T48", 177: "T49", 181: "T50", 186: "T52", 189: "T53",
    193: "T55", 195: "T56", 199: "T57", 200: "T58", 201: "T59", 203: "T61", 209: "T63",
    210: "T64", 211: "T65", 218: "T69", 220: "T71", 229: "T77", 234: "T80", 239: "T83",
    240: "T84", 243: "T86", 248: "T91", 250: "T92", 253: "T95", 257: "T98", 261: "T104",
    265: "T108", 271: "T113", 276: "T120", 277: "T121", 285: "T126",
}  # fmt: skip
