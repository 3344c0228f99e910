// A render module: silent until it is sent a frequency.
let state = { frequency: 0 };
let frame = 0;

export function onMessage(message, context) {
  state = { ...state, ...message };
  context.postMessage(context.format.sampleRate);
  if (state.stray) setTimeout(() => Promise.reject(new Error(state.stray)));
}

export function render(samples, { format }) {
  if (state.fail) throw new Error(state.fail);
  for (let i = 0; i < samples.length; i += format.channels) {
    const value = Math.sin(2 * Math.PI * state.frequency * frame++ / format.sampleRate) / 4;
    samples.fill(value, i, i + format.channels);
  }
}
