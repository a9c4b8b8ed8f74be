// The theme's search takes a leading hyphen to mean "without". So it reads an option in the query
// with non-breaking hyphens, as hooks.py writes it in the index. The box shows what was typed.
{
  const { get, set } = Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, "value");
  const hyphenate = (option) => option.replaceAll("-", "\u2011");
  Object.defineProperty(document.querySelector("[data-md-component=search-query]"), "value", {
    get() {
      return get.call(this).replace(/(?<![\w-])--[\w-]*/g, hyphenate);
    },
    set,
  });
}
