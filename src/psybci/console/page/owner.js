// Whose the page is. What the server has sent is shown only if it is of that person and that study.
/** @import { Model, Owner } from "./model" */

/** The same for two ids that the register takes as one. @param {string} id */
export const idKey = (id) => (id.trim().toLowerCase().replace(/^sub-(?=.)/, "").match(/\d+|[a-z]+/g) ?? []).map((part) => part.replace(/^0+(?=.)/, "")).join(" ");

/** Whether something is of the page's participant, in the page's mode. @param {Model} model @param {Owner} owner */
export const isOwn = ({ draft }, owner) => owner.simulated === draft.simulated && idKey(owner.subject) === idKey(draft.subject);

/** The present or last visit, if it is the page's. @param {Model} model */
export function visitOf(model) {
  const form = model.state?.form;
  return form && isOwn(model, form) && form.design === model.draft.design ? model.state : null;
}

/** @param {Model} model */
export const overviewOf = ({ overview, draft }) => (overview?.simulated === draft.simulated ? overview : null);
/** @param {Model} model */
export const studyOf = ({ study, draft }) => (study?.simulated === draft.simulated && study.design === draft.design ? study : null);
/** @param {Model} model */
export const fileOf = (model) => (model.person && isOwn(model, model.person) && model.person.design === model.draft.design ? model.person : null);
/** @param {Model} model */
export const unfinishedOf = (model) => overviewOf(model)?.unfinished.filter((each) => isOwn(model, each.form)) ?? [];
/** @param {Model} model @param {string} subject */
export const rowOf = (model, subject) => overviewOf(model)?.people.find((each) => idKey(each.subject) === idKey(subject));

/** The page's participant, as the register or the design spells their id. @param {Model} model */
export function nameOf(model) {
  const { subject } = model.draft, known = [...studyOf(model)?.schedule ?? [], ...overviewOf(model)?.people ?? []];
  return known.find((each) => idKey(each.subject) === idKey(subject))?.subject ?? subject.trim();
}

/** @param {boolean | null} simulated */
export const modeName = (simulated) => (simulated ? "practice" : "real");
/** @param {string} source */
export const isSimulator = (source) => /^\s*(sim|like:)/i.test(source);

/** The source that was typed in this mode, or else the rig's if it suits the mode. @param {Model} model */
export function sourceOf({ draft, choices }) {
  const rigs = choices?.source ?? "", isGenerated = isSimulator(rigs) || /synthetic/i.test(rigs);
  const usual = rigs && isGenerated === draft.simulated ? rigs : draft.simulated ? "sim" : "lsl";
  return draft.sources[modeName(draft.simulated)] ?? usual;
}

/** Turn the page to a participant. Nothing that was ticked or chosen for another stays. @param {Model} model @param {string} subject */
export function choose(model, subject) {
  Object.assign(model.draft, { subject, accept_flicker: false, resume_flicker: false, model: "", text: "", start_from: "", recheck: false, undo: "", earlier: [] });
  Object.assign(model, { error: "", wantsNext: false });
}

/** Turn the page to the visit that is running, whichever tab has started it. @param {Model} model */
export function followVisit(model) {
  const form = model.state?.form, { draft } = model;
  if (!form || visitOf(model)) return;
  choose(model, form.subject);
  Object.assign(draft, { simulated: form.simulated, design: form.design, display: form.display, protocol: form.protocol || draft.protocol });
  if (sourceOf(model) !== form.source) draft.sources[modeName(form.simulated)] = form.source;
}
