// What the browser keeps between visits. It may refuse to, and the page then works without.

function shelf(name) {
  return {
    get(key) {
      try {
        return JSON.parse(window[name].getItem(`treecast.${key}`));
      } catch {
        return null;
      }
    },
    set(key, value) {
      try {
        window[name].setItem(`treecast.${key}`, JSON.stringify(value));
      } catch {
        // full, or forbidden
      }
    },
  };
}

export const forGood = shelf("localStorage");
export const forThisTab = shelf("sessionStorage");
