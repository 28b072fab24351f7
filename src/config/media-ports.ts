/** One party's speech, its RTCP and its floor control. */
export const PORTS_FOR_A_LEG = 3;
