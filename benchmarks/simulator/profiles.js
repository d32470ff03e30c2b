const styles = { direct: 5, awaited: 3, chained: 1, checked: 1, outside: 1 };
const mixedSpeeds = [
  [6, 1, 4],
  [3, 10, 40],
  [1, 60, 120],
];

/**
 * The kinds of app, in the form that `makeApp` takes. `mostCalls` is the share of the baseline's calls, for one
 * and for five operations on the default seeds, that `--check` allows: about what it takes if each wave waits for
 * every batch in flight.
 */
export const profiles = {
  database: { speeds: [[1, 1, 4]], styles, mostCalls: { 1: 0.67, 5: 0.42 } },
  services: { speeds: mixedSpeeds, styles, mostCalls: { 1: 0.68, 5: 0.43 } },
  guarded: {
    speeds: mixedSpeeds,
    styles: { ...styles, direct: 1, checked: 5 },
    mostCalls: { 1: 0.41, 5: 0.25 },
  },
  noisy: { speeds: mixedSpeeds, styles, spread: 0.5, missing: 0.25, mostCalls: { 1: 0.78, 5: 0.55 } },
  optional: { speeds: mixedSpeeds, styles, optional: 0.4, mostCalls: { 1: 0.62, 5: 0.5 } },
  chains: {
    speeds: mixedSpeeds,
    styles: { ...styles, chained: 5, outside: 3 },
    mostCalls: { 1: 0.73, 5: 0.46 },
  },
};

/** The kinds of app that are run under load. */
export const loadProfiles = {
  steady: profiles.database,
  unsteady: { ...profiles.database, spread: 0.5, missing: 0.25 },
  services: profiles.services,
  noisy: profiles.noisy,
};
