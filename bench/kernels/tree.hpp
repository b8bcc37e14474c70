#pragma once

#include "words.hpp"

namespace varena::kernels {

/// Parses nested calls such as `f ( a g ( b ) )` into a tree, walks it once, and drops it.
class Tree {
public:
    Tree() {
        std::mt19937 random{4};
        for (const std::string& names : make_texts(2000, 50, 5000)) {
            std::string& source = sources_.emplace_back("file ( ");
            std::size_t depth = 1;
            for (std::string_view rest = names; !rest.empty();) {
                source.append(take_word(rest)).push_back(' ');
                const bool opens = depth < 12 && random() % 3 == 0;
                if (opens) source.append("( "), ++depth;
                while (!opens && depth > 1 && random() % 3 == 0) source.append(") "), --depth;
            }
            for (; depth != 0; --depth) source.append(") ");
        }
    }

    template <Memory M>
    [[nodiscard]] Checksum run() const {
        return sum_of_tasks(sources_.size(), [&](std::size_t at) {
            typename M::Scope scope;
            std::string_view source = sources_[at];
            Node<M>* root = parse<M>(source, scope);
            const Checksum sum = walk(*root);
            if constexpr (M::drops) drop(root);
            return sum;
        });
    }

private:
    template <Memory M>
    struct Node {
        Node(std::string_view text, const typename M::Allocator& in)
            : name(text, in), children(in) {}

        typename M::String name;
        typename M::template Vector<Node*> children;
    };

    template <Memory M>
    static Node<M>* parse(std::string_view& source, typename M::Scope& scope) {
        auto* node = scope.template make<Node<M>>(take_word(source), scope.in());
        if (!source.starts_with('(')) return node;
        for (source.remove_prefix(2); !source.starts_with(')');)
            node->children.push_back(parse<M>(source, scope));
        source.remove_prefix(2);
        return node;
    }

    template <Memory M>
    static Checksum walk(const Node<M>& node) {
        Checksum sum = node.name.size() + static_cast<unsigned char>(node.name.back());
        for (const Node<M>* child : node.children) sum = 3 * sum + walk(*child);
        return sum;
    }

    template <Memory M>
    static void drop(Node<M>* node) {
        for (Node<M>* child : node->children) drop(child);
        M::Scope::drop(node);
    }

    std::vector<std::string> sources_;
};

}  // namespace varena::kernels
