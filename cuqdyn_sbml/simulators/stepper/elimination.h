// Solves (lead I - scale J) y = b for a sparse Jacobian J, by Gaussian elimination in a fixed order.
//
// The order and the entries that fill in are worked out once. There is no pivoting: J's diagonal holds the decay rates,
// which add to `lead`, and scaling a state does not change what the elimination loses to rounding.
#pragma once

#include <algorithm>
#include <cmath>
#include <set>
#include <vector>

using Vector = std::vector<double>;
using Indices = std::vector<int>;

// Right-hand sides that are solved for side by side, in a processor's vector registers.
constexpr int kLanes = 8;
struct alignas(64) Lanes {
    using Half = double __attribute__((vector_size(kLanes / 2 * sizeof(double))));
    Half low, high;

    double& operator[](int lane) { return reinterpret_cast<double*>(this)[lane]; }
    void operator=(Lanes const& other) { low = other.low, high = other.high; }  // in registers, unlike the default
};

inline void add(double& to, double factor, double from) { to += factor * from; }
inline void add(Lanes& to, double factor, Lanes const& from) { to.low += factor * from.low, to.high += factor * from.high; }

// The place of each state in an elimination that takes the least connected first, and so makes few zeros nonzero.
inline Indices minimum_degree(Indices const& rows, Indices const& columns, int n) {
    std::vector<std::set<int>> links(n);
    for (size_t k = 0; k < rows.size(); ++k) {
        links[rows[k]].insert(columns[k]);
        links[columns[k]].insert(rows[k]);
    }
    Indices place(n, -1);
    for (int next = 0; next < n; ++next) {
        int least = -1;
        for (int i = 0; i < n; ++i)
            if (place[i] < 0 && (least < 0 || links[i].size() < links[least].size())) least = i;
        place[least] = next;
        links[least].erase(least);
        for (int neighbour : links[least]) {
            links[neighbour].insert(links[least].begin(), links[least].end());
            links[neighbour].erase(least);
        }
    }
    return place;
}

class Elimination {
    int n;
    Indices first, diagonal, column;  // the factors L and U, row by row
    Indices slot;                     // of each entry of J
    Vector value, row;                // a diagonal entry is stored as its inverse

  public:
    Indices place;  // of each state, in b and y

    Elimination(Indices const& rows, Indices const& columns, int size)
        : n(size), row(size), place(minimum_degree(rows, columns, size)) {
        std::vector<std::set<int>> pattern(n);
        for (size_t k = 0; k < rows.size(); ++k) pattern[place[rows[k]]].insert(place[columns[k]]);
        for (int i = 0; i < n; ++i) {
            pattern[i].insert(i);
            for (auto k = pattern[i].begin(); *k < i; ++k)
                pattern[i].insert(pattern[*k].upper_bound(*k), pattern[*k].end());
            first.push_back(column.size());
            column.insert(column.end(), pattern[i].begin(), pattern[i].end());
            diagonal.push_back(find(i, i));
        }
        first.push_back(column.size());
        for (size_t k = 0; k < rows.size(); ++k) slot.push_back(find(place[rows[k]], place[columns[k]]));
        value.resize(column.size());
    }

    // False if the matrix is singular.
    bool factor(double lead, double scale, Vector const& jacobian) {
        std::fill(value.begin(), value.end(), 0.0);
        for (size_t k = 0; k < slot.size(); ++k) value[slot[k]] = -scale * jacobian[k];
        bool regular = true;
        for (int i = 0; i < n; ++i) {
            for (int e = first[i]; e < first[i + 1]; ++e) row[column[e]] = value[e];
            for (int e = first[i]; e < diagonal[i]; ++e) {
                int const k = column[e];
                double const multiple = row[k] *= value[diagonal[k]];
                for (int f = diagonal[k] + 1; f < first[k + 1]; ++f) row[column[f]] -= multiple * value[f];
            }
            row[i] = 1 / (row[i] + lead);
            regular &= std::isfinite(row[i]);
            for (int e = first[i]; e < first[i + 1]; ++e) value[e] = row[column[e]];
        }
        return regular;
    }

    // b becomes y.
    template <class Entry>
    void solve(Entry* b) const {
        for (int i = 0; i < n; ++i) {
            Entry sum;
            sum = b[i];
            for (int e = first[i]; e < diagonal[i]; ++e) add(sum, -value[e], b[column[e]]);
            b[i] = sum;
        }
        for (int i = n - 1; i >= 0; --i) {
            Entry sum, scaled{};
            sum = b[i];
            for (int e = diagonal[i] + 1; e < first[i + 1]; ++e) add(sum, -value[e], b[column[e]]);
            add(scaled, value[diagonal[i]], sum);
            b[i] = scaled;
        }
    }

  private:
    int find(int i, int j) const { return std::find(column.begin() + first[i], column.end(), j) - column.begin(); }
};
