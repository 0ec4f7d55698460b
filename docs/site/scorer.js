// Among equal matches, search puts the tutorials first, and the API reference always comes last.
var Scorer = {
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  objNameMatch: 4,
  objPartialMatch: 1,
  objPrio: {},
  objPrioDefault: 0,
  score: ([page, , , , score, , kind]) => {
    // A part of a listed word, as "ess" is of "BESS", is no better than a part of any other.
    if (kind === "index" && score < 80) return Scorer.partialTerm;
    if (page === "docs/api") return score / 100;
    if (/^docs\/(concepts|unstable|write-|study-)/.test(page)) return 1.3 * score;
    if (/^docs\/gallery/.test(page)) return 1.1 * score;
    return /^(CONTRIBUTING|docs\/(architecture|extending))/.test(page) ? 0.7 * score : score;
  },
};
